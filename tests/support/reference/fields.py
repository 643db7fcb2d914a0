class Fields:
    """Reads bytes, numbers and bit fields."""

    def __init__(self, data):
        self.data, self.bit = bytes(data), 0

    def take(self, count=None):
        start = (self.bit + 7) // 8
        taken = self.data[start:][:count]
        self.bit = 8 * (start + len(taken))
        return taken

    def number(self):
        byte = self.take(1)[0]
        return byte if byte < 128 else byte - 128 + (self.number() << 7)

    def segment(self):
        return Fields(self.take(self.number()))

    def bits(self, count, value=0):
        for bit in range(self.bit, self.bit + count):
            value = value << 1 | self.data[bit // 8] >> 7 - bit % 8 & 1
        self.bit += count
        return value

    def list(self):
        level = 32
        while True:
            k, zeros = max(level - 8, 0) >> 4, 0
            while not self.bits(1):
                zeros += 1
            value = self.bits(k + zeros - 1, 1) if zeros else self.bits(k)
            level += (16 * value.bit_length() - level) >> 2
            yield value

    def signed_list(self):
        return (-(value + 1) // 2 if value % 2 else value // 2 for value in self.list())

NAMES = ["layers", "components", "gates", "every", "batch", "rate", "referenced", "orders"]
BALANCED = {"windows": [(8, 0.69, 0.23, 1.5, 1, 0)], "errors": 4, "differences": 4, "magnitudes": 0}
MAX = {
    "windows": [(32, 0.72, 0.235, 2, 2, 12), (10, 0.66, 0.22, 1.5, 1, 6)],
    "errors": 12,
    "differences": 12,
    "magnitudes": 10,
}
ROWS = {
    1: (BALANCED, (24, 16, 16), 2, 8, 2, 4, 0.0013, False, ()),
    2: (BALANCED, (34, 16, 16), 2, 7, 2, 4, 0.0013, True, ()),
    3: (BALANCED, (64, 32, 16), 2, 4, 4, 2, 0.0013, True, (2, 4, 12)),
    4: (MAX, (72, 64, 32, 32), 3, 19, 1, 2, 0.0004, False, ()),
    5: (MAX, (82, 64, 32, 32), 3, 19, 1, 2, 0.0004, True, ()),
    6: (MAX, (130, 32, 32, 32), 3, 14, 1, 2, 0.0008, True, (1, 2, 4, 6, 12, 24)),
}
ROWS[7] = (BALANCED | {"windows": [(8, 0.72, 0.235, 1.5, 1, 0)]}, (23, 16, 16), 2, 7, 2, 4, 0.001, True, ())
ROWS[8] = (MAX, (90, 64, 32, 32), 3, 19, 1, 2, 0.0004, True, ())
ROWS[9] = ({}, (18, 16, 12), 2, 4, None, 2, 0.0007, False, ())
ROWS[10] = ({}, (26, 16, 16), 2, 7, None, 2, 0.0007, True, ())
QUICK = 9, 10
CHAINED = {7: [0, 9, 10, 12, 26, 27, 28, 4, 14, 15, 16, 17, 18, 20, 21, 22, 23, *range(34, 40)], 8: range(90)}
MODELS = {number: base | dict(zip(NAMES, row, strict=True)) for number, (base, *row) in ROWS.items()}

"""Sums up `medcodec bench --json` by modality, so that large frames do not outweigh small ones.

    medcodec bench CORPUS/series --json | python benchmarks/modalities.py

Each folder counts once, and its name starts with its modality. Figures are geometric means.
"""

import json
import statistics
import sys
from collections import Counter, defaultdict
from pathlib import Path

RADIOLOGY = {
    "CT": ("CT",),
    "MR": ("MR",),
    "PET, NM": ("PT", "NM"),
    "X-ray": ("CR", "DX", "MG", "XA", "RF"),
}
GROUPS = {**RADIOLOGY, "All four": sum(RADIOLOGY.values(), ()), "Screens": ("US", "SC", "VL")}
BASELINE = "JPEG XL e9"


def main() -> None:
    sizes: dict[str, Counter[str]] = defaultdict(Counter)
    frames = json.load(sys.stdin)["frames"]
    for frame in frames:
        sizes[Path(frame["path"]).parent.name].update(
            {name: t["size"] for name, t in frame["trials"].items()}
        )
    groups = {
        group: members
        for group, prefixes in GROUPS.items()
        if (members := [one for name, one in sizes.items() if name.split("_")[0] in prefixes])
    }
    print("| | " + " | ".join(f"{group} ({len(members)})" for group, members in groups.items()) + " |")
    print("|---" * (len(groups) + 1) + "|")
    for codec in frames[0]["trials"]:
        means = [statistics.geometric_mean(one[codec] / one[BASELINE] for one in m) for m in groups.values()]
        print(f"| {codec} | " + " | ".join(f"{mean:.3f}" for mean in means) + " |")


if __name__ == "__main__":
    main()

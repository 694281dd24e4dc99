"""Edit distance by the whole table, and NIST's programs as referees."""

import re
import shutil
import subprocess

import pytest


def slow_alignment(reference, hypothesis, costs):
    """(reference word or None, hypothesis word or None) pairs."""
    cells = {(0, 0): (0, None, None)}
    for i in range(len(reference) + 1):
        for j in range(len(hypothesis) + 1):
            ways = []
            if i and j:
                cost = costs.substitution * (reference[i - 1] != hypothesis[j - 1])
                ways.append((cells[i - 1, j - 1][0] + cost, costs.diagonal_rank, (i - 1, j - 1)))
            if i:
                ways.append((cells[i - 1, j][0] + costs.deletion, costs.deletion_rank, (i - 1, j)))
            if j:
                ways.append(
                    (cells[i, j - 1][0] + costs.insertion, costs.insertion_rank, (i, j - 1))
                )
            if ways:
                cells[i, j] = min(ways)
    pairs, (i, j) = [], (len(reference), len(hypothesis))
    while i or j:
        row, column = cells[i, j][2]
        pairs.append(
            (reference[row] if row < i else None, hypothesis[column] if column < j else None)
        )
        i, j = row, column
    return pairs[::-1]


def slow_counts(pairs):
    return [
        sum(None not in pair and pair[0] != pair[1] for pair in pairs),
        sum(heard is None for _, heard in pairs),
        sum(said is None for said, _ in pairs),
    ]


def sctk(*arguments, stdin=None):
    if not shutil.which("sctk"):
        pytest.skip("sctk is not installed")
    command = ["sctk", *map(str, arguments)]
    done = subprocess.run(command, input=stdin, capture_output=True, check=True)
    return done.stdout.decode(errors="replace")


def sclite(reference, hypothesis, report, *flags):
    kinds = ("stm", "ctm") if str(reference).endswith(".stm") else ("trn", "trn")
    ids = ["-i", "spu_id"] if kinds[0] == "trn" else []
    sides = ["-r", reference, kinds[0], "-h", hypothesis, kinds[1]]
    return sctk("sclite", *sides, *ids, *flags, "-f", "0", "-o", report, "stdout")


def sclite_edits(reference, hypothesis, *flags):
    """Each utterance's edits as a string of C, S, D and I, by id."""
    paths = re.findall(
        r'<PATH id="\((.*?)\)".*?>\n(.*?)\n?</PATH>',
        sclite(reference, hypothesis, "sgml", *flags),
        re.DOTALL,
    )
    return {key: "".join(re.findall(r"(?:^|:)([CSDI]),", body)) for key, body in paths}

"""Random traces that keep to the neighbourhood of the datasheets' levels and delays."""

import random

from softbms import NTC_OPEN

_GAPS_MS = (0.05, 0.2, 0.35, 1, 2, 5, 11, 13, 33, 70, 130, 260, 300, 1001, 1100, 2100)


def random_steps(seed, sheet, count=40):
    chance = random.Random(seed)
    cell_levels = (0, 250, 1510, sheet.v_od, sheet.v_odr, 3300, sheet.v_ocr, sheet.v_oc)
    choices = {
        "shunt": (0, 0, 0, 5, -5, 60, 110, 210, 600, -30, -110),
        "vm": (0, 0, 150, 250, 12_000, -60, -600),
        "char": (0, 250, -600),
        "temp": (25, 25, 47, 55, 65, 80, -7, -15, -35, NTC_OPEN / 1000),
        "temp2": (25, 25, 82, 90, NTC_OPEN / 1000),
        "lock": (0, 0, 1),
    }
    steps, ms = {}, 0
    for _ in range(count):
        changes = {name: chance.choice(choices[name]) for name in chance.sample(list(choices), 2)}
        cell = f"cell{chance.choice((1, 2, 3, sheet.cells))}"
        changes[cell] = chance.choice(cell_levels + (3300, 4140) * 4) + chance.choice((-3, 0, 3))
        steps[round(ms, 3)] = changes
        ms += chance.choice(_GAPS_MS)
    return steps

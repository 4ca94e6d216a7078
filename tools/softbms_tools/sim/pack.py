"""The power path: cells, shunt, both FETs with their body diodes, a load and a charger."""

import math

from .cell import Cell

FET_OHM = 0.002
DIODE_V = 0.7
_SCHOTTKY_V = 0.4  # in the charge path of split ports
_SHORT_OHM = 0.005
_JOULES_PER_K_AND_CELL = 45  # an 18650
_WATTS_PER_K_AND_CELL = 0.1


class Pack:
    def __init__(self, cells: list[Cell], shunt_ohm: float, port: str, temp_c: float) -> None:
        self.cells, self.shunt_ohm, self.port = cells, shunt_ohm, port
        self.temp_c = self.ambient_c = self.second_temp_c = temp_c
        self.co = self.do = False
        self.load_a = self.charger_a = self.charger_v = 0.0
        self.bleed_a = [0.0] * len(cells)
        self.discharge_a = 0.0
        self.load_node_v = self.charger_node_v = 0.0  # VM or LD, and CHAR
        self.diode_joules = 0.0
        self._diodes = 0

    def cell_v(self) -> list[float]:
        current_a = self.discharge_a
        return [cell.emf_v - current_a * cell.ohm for cell in self.cells]

    def advance(self, seconds: float) -> None:
        current_a, count = self.discharge_a, len(self.cells)
        joules = 0.0
        for cell, bleed_a in zip(self.cells, self.bleed_a, strict=True):
            joules += cell.advance(seconds, current_a + bleed_a)
        share = -math.expm1(-seconds * _WATTS_PER_K_AND_CELL / _JOULES_PER_K_AND_CELL)
        self.temp_c += joules / (_JOULES_PER_K_AND_CELL * count)
        self.temp_c += (self.ambient_c - self.temp_c) * share
        self.diode_joules += self._diodes * DIODE_V * abs(current_a) * seconds
        self.solve()

    def solve(self) -> None:
        emf_v = ohm = 0.0
        for cell in self.cells:
            emf_v += cell.emf_v
            ohm += cell.ohm
        switch_ohm = self.shunt_ohm + 2 * FET_OHM
        ohm += switch_ohm
        load_a = min(self.load_a, max(emf_v, 0) / (ohm + _SHORT_OHM))
        if self.port == "shared":
            self._solve_shared(emf_v, ohm, switch_ohm, load_a)
        else:
            self._solve_split(emf_v, ohm, switch_ohm, load_a)

    def _solve_shared(self, emf_v: float, ohm: float, switch_ohm: float, load_a: float) -> None:
        # What flows out even with the charger doing its best, and what the charger can push in.
        out_v, in_v = emf_v - DIODE_V * (not self.co), emf_v + DIODE_V * (not self.do)
        out_a = min(load_a, max(load_a - self.charger_a, (out_v - self.charger_v) / ohm))
        in_a = min(self.charger_a - load_a, (self.charger_v - in_v) / ohm)
        self.discharge_a, self._diodes = 0.0, 0
        if out_a > 0 and self.do:
            self.discharge_a, self._diodes = out_a, not self.co
            vm_v = out_a * switch_ohm + DIODE_V * self._diodes
        elif in_a > 0 and self.co:
            self.discharge_a, self._diodes = -in_a, not self.do
            vm_v = -in_a * switch_ohm - DIODE_V * self._diodes
        elif self.load_a > self.charger_a:
            vm_v = emf_v
        elif self.charger_a and not (self.co and self.do):
            # A charger cannot sink current, so by itself it only ever pulls VM down.
            vm_v = emf_v - self.charger_v if load_a else min(emf_v - self.charger_v, 0)
        else:
            vm_v = 0
        self.load_node_v = self.charger_node_v = vm_v

    def _solve_split(self, emf_v: float, ohm: float, switch_ohm: float, load_a: float) -> None:
        out_a = load_a if self.do else 0
        # A half-split charger's current also passes DO, or its diode.
        drop_v = _SCHOTTKY_V if self.port == "split" else DIODE_V * (not self.do)
        in_a = min(self.charger_a, (self.charger_v - drop_v - emf_v) / ohm + out_a)
        in_a = max(in_a, 0) if self.co else 0
        self.discharge_a, self._diodes = out_a - in_a, 0
        self.load_node_v = self.discharge_a * switch_ohm if self.do else emf_v * (load_a > 0)
        if self.port == "half_split" and in_a and not self.do and not load_a:
            self.load_node_v = -DIODE_V
        if in_a:
            self.charger_node_v = -in_a * switch_ohm - drop_v
        else:
            self.charger_node_v = min(emf_v - self.charger_v, 0) if self.charger_a else 0

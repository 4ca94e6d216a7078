"""The board files, netlists, bills of materials and schematics say the same, read as committed."""

import csv
import os
import re
import subprocess
import sys
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import pytest
from simp_sexp import Sexp

from circuits.netlist import rule_violations
from circuits.whole import circuit_of
from softbms_tools.datafiles import BOARDS
from softbms_tools.hardware.files import bundled_names, load_board, mcus_of
from softbms_tools.hardware.model import DiscreteBoard

NAMES = [name for name in bundled_names() if isinstance(load_board(name), DiscreteBoard)]
EVERY_BOARD = pytest.mark.parametrize("name", NAMES)
SVG = "{http://www.w3.org/2000/svg}"
# From the Pico's datasheet.
PICO_PAD_OF_GPIO = {0: 1, 1: 2, 2: 4, 3: 5, 4: 6, 6: 9, 7: 10, 8: 11, 9: 12, 10: 14, 11: 15}
PICO_PAD_OF_GPIO |= {16: 21, 17: 22, 18: 24, 19: 25, 22: 29, 26: 31}


def items(expression, key):
    return [item for item in expression if isinstance(item, list) and item[0] == key]


def value(expression, key):
    return str(items(expression, key)[0][1])


class Netlist:
    def __init__(self, name):
        root = Sexp((BOARDS / name / f"{name}.net").read_text(encoding="utf-8"))
        self.parts = {
            value(comp, "ref"): comp for comp in items(items(root, "components")[0], "comp")
        }
        self.nets = {
            value(net, "name"): {
                (value(node, "ref"), value(node, "pin")) for node in items(net, "node")
            }
            for net in items(items(root, "nets")[0], "net")
        }

    def net_at(self, designator, pad):
        return next(name for name, pads in self.nets.items() if (designator, str(pad)) in pads)

    def between(self, prefix, first, second):
        """The values of the parts that join two nets."""
        ends = ({designator for designator, _ in self.nets[net]} for net in (first, second))
        found = (name for name in set.intersection(*ends) if re.match(rf"{prefix}\d", name))
        scales = {"p": 1e-12, "n": 1e-9, "µ": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6}
        figures = (value(self.parts[name], "value").split() for name in found)
        return [float(number) * scales.get(unit[0], 1) for number, unit in figures]

    def ohms(self, first, second):
        (ohms,) = self.between("R", first, second)
        return ohms


def sheets_of(name):
    page = BOARDS.parent / "docs" / "boards" / f"{name}.md"
    links = re.findall(r"^!\[.*\]\((.*)\)", page.read_text(encoding="utf-8"), re.M)
    return [ElementTree.parse(page.parent / link).getroot() for link in links]


def point(text):
    return tuple(map(int, text.split(",")))


def drawn_nets(sheets):
    """The groups of pads that wires and labels join. Wires that only cross are not joined."""
    parents = {}

    def root(item):
        while parents.setdefault(item, item) != item:
            item = parents[item]
        return item

    def join(first, second):
        parents[root(first)] = root(second)

    pads = []
    for page, sheet in enumerate(sheets):
        stops = set()
        for group in sheet.iter(f"{SVG}g"):
            for pad, place in (entry.split("@") for entry in group.get("data-pads", "").split()):
                pads.append((group.get("id"), pad))
                stops.add(point(place))
                join(pads[-1], (page, point(place)))
            if label := group.get("data-label"):
                net, place = label.split("@")
                assert [text.text for text in group.iter(f"{SVG}text")] in (
                    [net],
                    [],
                ) or net == "GND"
                stops.add(point(place))
                join(net, (page, point(place)))
        wires = [
            list(map(point, wire.get("points").split())) for wire in sheet.iter(f"{SVG}polyline")
        ]
        stops.update(corner for wire in wires for corner in wire)
        for wire in wires:
            for (x1, y1), (x2, y2) in pairwise(wire):
                for x, y in stops:
                    if min(x1, x2) <= x <= max(x1, x2) and min(y1, y2) <= y <= max(y1, y2):
                        join((page, (x, y)), (page, wire[0]))
    groups = defaultdict(set)
    for pad in pads:
        groups[root(pad)].add(pad)
    return groups.values()


@EVERY_BOARD
def test_the_schematics_show_every_part_and_connection_of_the_netlist(name):
    netlist, sheets = Netlist(name), sheets_of(name)
    assert sorted(map(sorted, drawn_nets(sheets))) == sorted(map(sorted, netlist.nets.values()))
    shown = {
        group.find(f"{SVG}text[@class='designator']").text: group.find(
            f"{SVG}text[@class='value']"
        ).text
        for sheet in sheets
        for group in sheet.iterfind(f"{SVG}g[@id]")
    }
    values = {designator: value(part, "value") for designator, part in netlist.parts.items()}
    assert {key: text.removesuffix(", not fitted") for key, text in shown.items()} == values


@EVERY_BOARD
def test_the_bill_of_materials_has_every_part_with_all_that_ordering_needs(name):
    with (BOARDS / name / f"{name}.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert all(text and text[0] not in "=+-@" for row in rows for text in row.values())
    rows = [row for row in rows if row["Package"] != "accessory"]
    assert all(len(row["Designators"].split()) == int(row["Quantity"]) for row in rows)
    listed = {(key, row["Part number"]) for row in rows for key in row["Designators"].split()}
    parts = Netlist(name).parts.items()
    assert listed == {(key, value(items(part, "libsource")[0], "part")) for key, part in parts}


@EVERY_BOARD
def test_the_netlist_has_the_board_files_ratios_and_gains(name):
    board, netlist = load_board(name), Netlist(name)
    ground, reference = (
        "AGND" if "AGND" in netlist.nets else "GND",
        "3V3" if board.adc.pins else "VREF",
    )
    node = ("INPUT{}" if board.adc.buffer else "CH{}").format
    for tap, channel in enumerate(board.taps.channels if board.taps else [], 1):
        assert netlist.ohms(f"TAP{tap}", node(channel)) == board.taps.top_kohm * 1000
        assert netlist.ohms(node(channel), ground) == board.taps.bottom_kohm * 1000
    for key, sense in board.senses.items():
        terminal = "C_MINUS" if key == "char" else "LOAD_SENSE"
        kohms = [
            netlist.ohms(node(sense.channel), net) / 1000 for net in (terminal, reference, ground)
        ]
        assert kohms == [sense.series_kohm, sense.bias_kohm, sense.ground_kohm]
        assert netlist.ohms(terminal, f"{key.upper()}_PULLED") == pytest.approx(
            sense.pulldown_kohm * 1000
        )
    for channel in board.ntc.channels:
        assert netlist.ohms(node(channel), reference) == board.ntc.pullup_kohm * 1000

    assert netlist.ohms("GND", "DO_SOURCE") == board.settings["shunt_mohm"] / 1000
    before, after = (
        netlist.ohms("SHUNT_LOW", "FILTERED_LOW"),
        netlist.ohms("FILTERED_LOW", "AMPLIFIER_LOW"),
    )
    gain = netlist.ohms("AMPLIFIER_LOW", "AMPLIFIED") / (before + after)
    assert gain == pytest.approx(board.shunt.gain, rel=0.001 if board.adc.buffer else 0.005)
    filter_s = (
        sum(netlist.between("C", "FILTERED_LOW", "FILTERED_HIGH")) * 2 / (1 / before + 1 / after)
    )
    assert filter_s * 1e6 == pytest.approx(board.shunt.filter_us, rel=0.01)
    ends = ("ADC_VREF", "GND") if board.guard.kind == "pio" else (reference, ground)
    top, bottom = (netlist.ohms("AMPLIFIER_HIGH", net) for net in ends)
    zero_mv = board.shunt_adc[1].volts * 1000 * bottom / (top + bottom)
    assert zero_mv == pytest.approx(board.shunt.zero_mv, rel=0.01) and board.shunt.ratiometric


@pytest.mark.parametrize("name", ["pico-4s", "pico-16s"])
def test_the_netlist_has_the_board_files_pins_and_channels(name):
    board, netlist = load_board(name), Netlist(name)
    adc, pins = board.adc, board.pins
    wanted = {board.co.pin: "CO_PIN", board.do.pin: "DO_PIN", board.shunt.pin: "SHUNT_AMPLIFIER"}
    wanted |= {adc.sck: "ADC_SCK", adc.mosi: "ADC_MOSI", adc.miso: "ADC_MISO", adc.cs: "ADC_CS"}
    wanted |= {pins.power_hold: "POWER_HOLD", board.jbd.tx: "JBD_TX", board.jbd.rx: "JBD_RX"}
    if board.taps:
        wanted |= {pin: f"BLEED{cell}" for cell, pin in enumerate(board.taps.bleed_pins, 1)}
        wanted |= {pins.dither: "DITHER"}
    else:
        wanted |= {board.monitor.sda: "MONITOR_SDA", board.monitor.scl: "MONITOR_SCL"}
        wanted |= {pins.chct: "CHCT", pins.ctd: "CTD", pins.sel1: "SEL1", pins.sel2: "SEL2"}
    assert {pin: netlist.net_at("A501", PICO_PAD_OF_GPIO[pin]) for pin in wanted} == wanted
    assert all(
        netlist.net_at("U901", channel + 1) == f"CH{channel}" for channel, _ in board.channels()
    )


def test_a_latch_line_that_breaks_reads_as_a_trip_and_a_c3s_straps_are_pulled_up():
    assert all(
        Netlist(name).ohms("LATCH_STATE", "GND") < 10e3 for name in ("esp32-4s", "blinka-4s")
    )
    components = circuit_of(load_board("esp32-4s", "esp32c3")).components
    joined = [set(part.nets.values()) for part in components if part.part.prefix == "R"]
    assert {"ADC_SCK", "3V3"} in joined and {"ADC_MOSI", "3V3"} in joined


@pytest.mark.parametrize(
    ("name", "mcu"),
    [
        pytest.param(name, mcu, marks=[pytest.mark.slow] if mcu == "esp32c3" else [])
        for name in NAMES
        for mcu in mcus_of(name)
        if mcu not in ("rp2350", "esp32s3")
    ],
)
def test_the_electrical_rules_check_passes(name, mcu):
    assert rule_violations(circuit_of(load_board(name, mcu))) == []


@pytest.mark.parametrize(
    ("pin", "net", "complaint"),
    [
        ("VDD", None, "Unconnected pin"),
        ("OUT", "3V3", "Pin conflict"),
        ("IN+", "TYPO", "Only one pin"),
    ],
)
def test_the_electrical_rules_check_finds_mistakes(pin, net, complaint):
    circuit = circuit_of(load_board("pico-4s"))
    (driver,) = (part for part in circuit.components if part.designator == "U201")
    del driver.nets[pin]
    driver.nets |= {pin: net} if net else {}
    assert any(complaint in line for line in rule_violations(circuit))


@pytest.mark.skipif(
    "KICAD_FOOTPRINT_DIR" not in os.environ, reason="KICAD_FOOTPRINT_DIR is not set"
)
@EVERY_BOARD
def test_every_footprint_is_kicads_and_has_the_parts_pads(name):
    for part in {component.part for component in circuit_of(load_board(name)).components}:
        library, footprint = part.footprint.split(":")
        if library != "softbms":
            path = Path(
                os.environ["KICAD_FOOTPRINT_DIR"], f"{library}.pretty", f"{footprint}.kicad_mod"
            )
            pads = set(re.findall(r'\(pad "?(\w+)', path.read_text(encoding="utf-8")))
            assert {pad for pin in part.pins for pad in pin.pads} <= pads, part.number


def test_the_files_for_another_mcu_and_port(tmp_path):
    command = [sys.executable, "-m", "circuits", "esp32-4s", "--mcu", "esp32c3", "--port", "split"]
    results = [
        subprocess.run(
            [*command, "--out", tmp_path / "c3"], cwd=BOARDS, capture_output=True, text=True
        )
        for _ in range(2)
    ]
    assert results[0].returncode == 0 and (tmp_path / "c3" / "13_output_latch.svg").exists()
    assert re.search("^LK101,.*,no$", (tmp_path / "c3" / "esp32-4s.csv").read_text("utf-8"), re.M)
    assert results[1].returncode == 1 and "Traceback" not in results[1].stderr

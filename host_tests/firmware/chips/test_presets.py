"""A chemistry in place of a part number, currents in amps, and balancing by difference."""

import numpy as np
import pytest

from softbms import Protector, SettingError, part_numbers
from softbms.chips import resolve

# From the datasheets that docs/chips.md names: volts, then degrees in charge and in discharge.
CELLS = {
    "li-ion": ((2.65, 4.25), (0, 45), (-10, 60)),
    "lifepo4": ((2.5, 3.65), (0, 60), (-35, 60)),
    "lto": ((1.8, 2.7), (-40, 55), (-40, 55)),
    "sodium": ((1.8, 3.95), (-10, 45), (-30, 60)),
}


def run(bms, ms, start_ms=0, **readings):
    bms.update(**{"shunt_uv": 0, "vm_mv": 0, "temp_mc": 25_000} | readings)
    for now_ms in range(start_ms, start_ms + ms):
        bms.step(now_ms * 1000)
    return bms


@pytest.mark.parametrize("cells", [1, 7, 16])
@pytest.mark.parametrize("name", CELLS)
def test_a_chemistry_keeps_its_cells_inside_their_datasheets(name, cells):
    (low_v, high_v), charge_c, discharge_c = CELLS[name]
    healthy = [round((low_v + high_v) * 500)] * cells
    for readings, fault in [
        ({"cell_mv": [round(high_v * 1000) + 1, *healthy[1:]]}, "overcharge"),
        ({"cell_mv": [round(low_v * 1000) - 1, *healthy[1:]]}, "overdischarge"),
        ({"temp_mc": charge_c[0] * 1000 - 1}, "charge_cold"),
        ({"temp_mc": charge_c[1] * 1000 + 1}, "charge_hot"),
        ({"temp_mc": discharge_c[0] * 1000 - 1, "shunt_uv": 9000}, "discharge_cold"),
        ({"temp_mc": discharge_c[1] * 1000 + 1, "shunt_uv": 9000}, "discharge_hot"),
        ({"shunt_uv": 60_000}, "overcurrent_1"),
        ({"shunt_uv": -30_000}, "charge_overcurrent"),
    ]:
        bms = run(Protector(name, cells=cells), 2, cell_mv=healthy)
        assert bms.co and bms.do and bms.settings["current_averaging_ms"] == 20
        assert fault in run(bms, 1100, 2, **readings).faults


@pytest.mark.parametrize("shunt_uv", [3500, 0, -9000])
@pytest.mark.parametrize("name", CELLS)
def test_a_hot_pack_is_cut_whatever_its_current_and_a_cold_one_only_under_load(name, shunt_uv):
    (low_v, high_v), _, (_, hottest_c) = CELLS[name]
    steady = {"cell_mv": [round((low_v + high_v) * 500)] * 4, "shunt_uv": shunt_uv}
    bms = run(Protector(name, cells=4), 2, **steady)
    assert run(bms, 2000, 2, temp_mc=-45_000, **steady).do
    assert run(bms, 700, 2002, temp_mc=hottest_c * 1000 + 1, **steady).do
    assert not run(bms, 600, 2702, temp_mc=hottest_c * 1000 + 1, **steady).do
    assert "discharge_hot" in bms.faults and not bms.co
    assert run(bms, 2600, 3302, **steady).do and bms.co


@pytest.mark.parametrize("board", ["pico-16s", "esp32-16s", "libresolar-c1"])
def test_a_board_cuts_a_hot_pack_under_a_load_too_small_for_a_chip(make_pack, board):
    pack = make_pack("li-ion", board, cells=14)
    pack.plug_load(2)
    pack.advance(0.2)
    assert pack.do
    pack.set_temperature(95)
    assert pack.advance(1.3, until=lambda: not pack.do) and "discharge_hot" in pack.faults


@pytest.mark.parametrize(
    ("part", "names"),
    [
        ("li-ion", "Li-Ion, liion, lithium ion, NMC, nca, LiPo, li_po"),
        ("lifepo4", "LiFePO4, LiFePO₄, LFP, lithium iron phosphate, LiFe"),
        ("lto", "LTO, titanate, lithium-titanate"),
        ("sodium", "Sodium-ion, Na-ion, naion"),
    ],
)
def test_the_usual_other_names(part, names):
    assert {Protector(name).part for name in names.split(", ")} == {part}
    assert len(part_numbers()) == 39


@pytest.mark.parametrize(
    "word", ["lead-acid", "nimh", "lfo", "lifepo5", "", "c", "18650", "BQ76952"]
)
def test_no_part_is_suggested_for_a_word_that_is_not_close_to_one(word):
    with pytest.raises(SettingError, match="give a chemistry") as error:
        Protector(word)
    assert "CM1" not in str(error.value)


@pytest.mark.parametrize(
    ("part", "settings"),
    [
        ("CM1341-DAT", {"chemistry": "lfp"}),
        ("li-ion", {"chemistry": "LiFePO4"}),
        ("lifepo4", {"overcharge_mv": 4200}),
        ("lifepo4", {"overdischarge_mv": 1800}),
        ("lifepo4", {"charge_cold_c": -5}),
        ("lifepo4", {"charge_hot_c": 113}),
        ("lifepo4", {"discharge_hot_c": 140}),
    ],
)
def test_levels_that_are_dangerous_are_refused_and_the_parts_named_do_suit(part, settings):
    with pytest.raises(SettingError, match="dangerous for LiFePO4") as error:
        Protector(part, **settings)
    named = str(error.value).rpartition(": ")[2].split(", ")
    assert {"lifepo4", "CM1041-GT", "CM13G1-GAL"} <= set(named)
    assert all(Protector(name, chemistry="lfp").settings["overcharge_mv"] < 3900 for name in named)


def test_other_chemistries_refuse_too_and_auto_takes_the_risk():
    for part, chemistry in ("CM1041-GT", "li-ion"), ("lifepo4", "lto"), ("CM1341-DAT", "sodium"):
        with pytest.raises(SettingError, match=f"dangerous.*: {chemistry}"):
            Protector(part, chemistry=chemistry)
    assert Protector("lifepo4", chemistry="auto", charge_cold_c=-5).settings["charge_cold_c"] == -5


def test_a_level_of_the_users_own_is_refused_with_a_way_out():
    with pytest.raises(SettingError, match="Leave it out, or set chemistry to auto"):
        Protector("li-ion", charge_cold_c=-5)


def test_a_chips_own_settings_can_be_given_back_to_it_with_its_chemistry():
    settings = Protector("CM1041-DS", chemistry="nmc").settings
    assert settings["charge_cold_c"] < 0 and Protector("CM1041-DS", **settings).settings == settings


@pytest.mark.parametrize(
    ("part", "cell_v"), [("lto", 1.9), ("lifepo4", 2.65), ("sodium", 2), ("CM1341-DAT", 2.8)]
)
def test_a_single_low_cell_keeps_a_short_latched_until_it_is_gone(make_pack, part, cell_v):
    pack = make_pack(part, "pico-4s", cells=1, resistance_mohm=3)
    pack.set_cell(1, cell_v)
    pack.short_circuit()
    pack.advance(0.01)
    assert pack.faults == ("short_circuit",) and not pack.advance(1, until=lambda: pack.do)
    pack.unplug_load()
    assert pack.advance(0.1, until=lambda: pack.do)


def test_a_level_at_which_a_short_would_count_as_gone_is_refused_unless_it_was_stored():
    settings = {"cells": 1, "load_gone_mv": 3000}
    with pytest.raises(SettingError, match="load_gone_mv .3000. must be below the empty pack's"):
        Protector("CM1341-DAT", **settings)
    assert resolve("CM1341-DAT", settings, is_stored=True).settings["load_gone_mv"] == 3000


@pytest.mark.parametrize("part", ["lifepo4", "CM1341-DAT", "CM1041-GT"])
def test_limits_in_amps(part):
    settings = {"shunt_mohm": 0.5, "overcurrent_1_a": 35, "charge_overcurrent_a": 15}
    for shunt_uv, faults in [
        (17_500, ()),
        (17_501, ("overcurrent_1",)),
        (-7500, ()),
        (-7501, ("charge_overcurrent",)),
    ]:
        bms = run(Protector(part, **settings), 2, cell_mv=[3300] * 4)
        assert run(bms, 1100, 2, shunt_uv=shunt_uv, vm_mv=shunt_uv).faults == faults


def test_one_current_sets_a_chemistrys_others():
    settings = Protector("lto", shunt_mohm=2, overcurrent_1_a=12.5).settings
    names = "overcurrent_2_mv", "short_circuit_mv", "charge_overcurrent_mv"
    assert [settings[name] / 2 for name in names] == [25, 50, -6.25]


@pytest.mark.parametrize(
    ("part", "settings", "complaint"),
    [
        ("lto", {"overcurrent_1_a": 5, "overcurrent_1_mv": 5}, "not both"),
        ("lto", {"overcurrent_1_a": -5}, "must be from 1 to 5000"),
        ("lto", {"overcurrent_1_a": 3}, "needs a larger shunt"),
        ("lto", {"overcurent_1_a": 5}, "did you mean overcurrent_1_a"),
        ("lto", {"r_t_kohm": 5}, "give the limits themselves"),
        ("CM1241-BNB", {"overcurrent_1_a": 5}, "leave it out"),
        ("CM1040-GT", {"balancing": True}, "leave it out"),
        ("lto", {"capacity_mah": 2_000_001}, "to 2000000"),
    ],
)
def test_mistakes(part, settings, complaint):
    with pytest.raises(SettingError, match=complaint):
        Protector(part, **settings)


def test_switching_off_what_a_part_lacks_is_no_error():
    off = {"balancing": "false", "temperature_protection": False, "current_averaging_ms": 0}
    assert Protector("CM1241-BNB", **off).settings == Protector("CM1241-BNB").settings


@pytest.mark.parametrize(
    ("cell_mv", "bled"),
    [
        ([3450, 3450, 3480, 3450], (3,)),  # all are near the top, where a chip would not
        ([3450, 3450, 3479, 3450], ()),
        ([3300, 3300, 3390, 3300], ()),  # on the flat middle, a difference says nothing
        ([3300, 3300, 3410, 3300], (3,)),
    ],
)
def test_balancing_by_difference(cell_mv, bled):
    assert run(Protector("lifepo4"), 40, cell_mv=cell_mv).balance == bled


def test_a_cell_is_bled_until_half_of_the_difference_is_left():
    bms = run(Protector("lifepo4", cells=2), 40, cell_mv=[3480, 3450])
    assert run(bms, 2, 40, cell_mv=[3465, 3450]).balance == (1,)
    assert run(bms, 2, 42, cell_mv=[3464, 3450]).balance == ()


def test_the_core_takes_numpys_integers_and_names_anything_else():
    bms = Protector("li-ion", cells=np.int64(2))
    bms.update(cell_mv=np.array([3700, 3700], np.int16), shunt_uv=np.int32(0), vm_mv=np.uint8(0))
    bms.update(temp_mc=np.int64(25_000), lock_open=np.False_)
    bms.step(np.uint32(4_000_000_000))
    assert bms.co and bms.do
    for readings in {"cell_mv": 3700}, {"vm_mv": np.float32(1)}:
        with pytest.raises(ValueError, match="must be a"):
            bms.update(**readings)
    with pytest.raises(ValueError, match="now_us"):
        bms.step(0.5)


def test_a_chemistry_is_held_to_the_cm1341s_datasheet():
    assert [resolve(part, {}).datasheet for part in ("lto", "CM1041-DS")] == ["CM1341", "CM1041"]

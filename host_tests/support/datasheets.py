"""What the datasheets say, copied from them and not from the code. Levels in mV, delays in ms.

A delay is (least, typical, most). Where a datasheet gives only some of those, or none, the rest
follow the rulings in docs/chips.md.
"""

from types import SimpleNamespace


def only(typical):
    return typical - 2, typical, typical + 2


def within_30_percent(typical):
    return typical * 0.7, typical, typical * 1.3


_CM104X = dict(
    cells=4, v_ec1=100, v_ec2=200, v_short=500, load_seen=100, load_gone_needed=False,
    overcharge=(500, 1000, 1500), overcharge_release=only(256),
    overdischarge=(500, 1000, 1500), overdischarge_release=only(256),
    overcurrent_1=(500, 1000, 1500), overcurrent_2=(50, 100, 200), short_circuit=(0.1, 0.3, 0.6),
    overcurrent_release=(60, 120, 180),
    charge_overcurrent=(6, 12, 24), charge_overcurrent_release=(1, 2, 4),
    open_wire=(5, 10, 15), open_wire_release=(1, 2, 3), discharging=only(4), sleep=only(32000),
)  # fmt: skip
_CM1041 = _CM104X | dict(
    temperature=only(10), temperature_release=only(10), ntc=(100e3, 3950),
    charge_hot=(50, 40), discharge_hot=(70, 60), charge_cold=(-10, 0),
)  # fmt: skip
_CM1241 = dict(
    cells=4, load_gone_needed=False,
    overcharge=(500, 1000, 1500), overcharge_release=only(2), timer_reset=(6, 12, 20),
    overdischarge=(500, 1000, 1500), overdischarge_release=only(2),
    open_wire=(5, 10, 15), open_wire_release=(1, 2, 3),
)  # fmt: skip
_CM1341 = dict(
    cells=4, v_ec1=50, v_ec2=100, v_short=200, v_cha=-25, load_gone_needed=True,
    load_seen=100, charger_seen=-100, charger_gone=-25,
    overcharge=(700, 1000, 1300), overcharge_release=(128, 256, 384),
    overdischarge=(700, 1000, 1300), overdischarge_release=(128, 256, 384),
    inhibit=(700, 1000, 1300), inhibit_release=(128, 256, 384),
    overcurrent_1=(500, 1000, 1500), overcurrent_2=(50, 100, 150), short_circuit=(0.1, 0.3, 0.5),
    overcurrent_release=(22, 32, 42),
    charge_overcurrent=(180, 256, 332), charge_overcurrent_release=(45, 64, 83),
    open_wire=(0, 2000, 4000), open_wire_release=only(256),
    temperature=(700, 1000, 1300), temperature_release=(90, 128, 166), ntc=(100e3, 3950),
    charge_hot=(50, 45), discharge_hot=(70, 60), charge_cold=(0, 5), discharge_cold=(-20, -10),
    discharging=(3, 4.5, 6), balance=only(32), sleep=(22000, 32000, 42000),
)  # fmt: skip
_CM13G1 = dict(
    cells=16, v_ec1=50, v_ec2=100, v_short=200, v_cha=-25, load_gone_needed=True,
    load_seen=200, charger_seen=-100, charger_gone=-100,
    overcharge=within_30_percent(1024), overcharge_release=(180, 256, 332),
    overdischarge=within_30_percent(1024), overdischarge_release=(180, 256, 332),
    inhibit=(700, 1000, 1300), inhibit_release=(700, 1000, 1300),
    overcurrent_1=within_30_percent(1024), overcurrent_2=within_30_percent(100),
    short_circuit=(0.175, 0.25, 0.325), overcurrent_release=(22, 32, 42),
    charge_overcurrent=within_30_percent(256), charge_overcurrent_release=(45, 64, 83),
    open_wire=(2700, 4000, 5300), open_wire_release=(2700, 4000, 5300),
    temperature=(1400, 2000, 2600), temperature_release=(1400, 2000, 2600), ntc=(10e3, 3435),
    charge_hot=(50, 45), discharge_hot=(70, 60), charge_cold=(-10, -5), discharge_cold=(-30, -20),
    second_ntc_hot=(85, 80), discharging=(2.5, 4, 5.5), balance=(0, 32, 64), sleep=only(32000),
    lock=only(128), charger_present=only(128),
)  # fmt: skip

# The product tables, in volts: V_OC, V_OCR, V_OD, V_ODR, and then V_CHA or V_BAL.
_PRODUCTS = """
CM1040-AS/AT 4.225 4.125 2.500 3.000 -0.050
CM1040-BS/BT 4.225 4.125 2.700 3.000 -0.050
CM1040-CS/CT 4.250 4.150 2.500 3.000 -0.050
CM1040-DS/DT 4.250 4.150 2.700 3.000 -0.050
CM1040-GS/GT 3.650 3.560 2.320 2.580 -0.100
CM1040-HS/HT 3.850 3.760 2.200 2.650 -0.100
CM1041-AS/AT 4.225 4.125 2.500 3.000 -0.050
CM1041-BS/BT 4.225 4.125 2.700 3.000 -0.050
CM1041-CS/CT 4.250 4.150 2.500 3.000 -0.050
CM1041-DS/DT 4.250 4.150 2.700 3.000 -0.050
CM1041-ES/ET 4.250 4.150 2.500 3.000 -0.100
CM1041-FS/FT 4.200 4.100 2.700 3.000 -0.100
CM1041-KS/KT 4.250 4.150 2.700 3.000 -0.100
CM1041-GS/GT 3.650 3.560 2.320 2.580 -0.100
CM1041-HS/HT 3.850 3.760 2.200 2.650 -0.100
CM1041-LS/LT 4.175 4.075 2.750 3.000 -0.050
CM1241-BNB 4.225 4.125 2.700 3.000
CM1241-GNB 4.250 4.150 2.700 3.000
CM1341-DAT 4.250 4.150 2.700 3.000 4.125
CM13G1-CAL 4.225 4.125 2.700 3.000 4.100
CM13G1-DAL 4.250 4.150 2.700 3.000 4.125
CM13G1-GAL 3.650 3.550 2.300 2.500 3.525
CM13G1-LAL 4.175 4.075 2.700 3.000 4.050
"""
_FAMILIES = dict(CM1040=_CM104X, CM1041=_CM1041, CM1241=_CM1241, CM1341=_CM1341, CM13G1=_CM13G1)


def _sheets():
    for name, *volts in map(str.split, _PRODUCTS.strip().splitlines()):
        family, grades = name.split("-")
        levels = [round(float(value) * 1000) for value in volts]
        facts = _FAMILIES[family] | dict(
            zip(("v_oc", "v_ocr", "v_od", "v_odr"), levels, strict=False)
        )
        if levels[-1] < 0:
            facts |= dict(v_cha=levels[-1], charger_seen=levels[-1], charger_gone=levels[-1])
        elif len(levels) == 5:
            facts["v_bal"] = levels[-1]
        for grade in grades.split("/"):
            yield SimpleNamespace(part=f"{family}-{grade}", **facts)


SHEETS = {sheet.part: sheet for sheet in _sheets()}
ONE_OF_EACH_FAMILY = ("CM1040-DT", "CM1041-GT", "CM1241-BNB", "CM1341-DAT", "CM13G1-DAL")

# Which FETs each fault holds off.
HOLDS = {
    "overcharge": "co",
    "overdischarge": "do",
    "low_voltage_inhibit": "co",
    "overcurrent_1": "do",
    "overcurrent_2": "do",
    "short_circuit": "do",
    "charge_overcurrent": "co",
    "charge_hot": "co",
    "charge_cold": "co",
    "discharge_hot": "co do",
    "discharge_cold": "co do",
    "second_ntc_hot": "co do",
    "ntc_open": "co do",
    "open_wire": "co do",
    "locked": "do",
    "charger_present": "do",
    "sleep": "",
}

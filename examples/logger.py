"""Logs the pack to pack.csv: every minute, and at every change of the FETs or faults.

    softbms flash --board pico-4s --part CM1341-DAT --app examples/logger.py

Rows wait in RAM until the pack is idle. Both FETs are then off for a moment while they are written.
That is every ten minutes, and soon after a change, since an empty pack will cut the board's power.
If the pack is not idle for long, rows are dropped; the column `dropped` counts those before each.
Two files take turns, since a full file system would stop the event log too.
"""

import asyncio
import os

FILES = ("pack.csv", "pack2.csv")
FULL_BYTES = 200_000
HEADER = "uptime_ms,co,do,faults,lowest_mv,highest_mv,current_ma,temp_mc,dropped\n"
ROW_EVERY_S = 60
WRITE_EVERY_S = 600
MOST_WAITING_ROWS = 200
MOST_ROUTINE_ROWS = 150  # so that a change of faults finds room after hours of current


def row(bms, state, dropped: int) -> str:
    """`state` has the FETs and faults: the board's now, or those of a change."""
    cell_mv = bms.cell_mv
    readings = [min(cell_mv), max(cell_mv)] if cell_mv else [None, None]
    readings += [bms.current_ma, bms.temp_mc, dropped]
    fields = [state.uptime_ms, int(state.co), int(state.do), " ".join(state.faults)] + readings
    return ",".join("" if field is None else str(field) for field in fields) + "\n"


def size_bytes(name: str) -> int:
    return os.stat(name)[6] if name in os.listdir() else 0


async def append(bms, text: str) -> None:
    name, other = FILES if size_bytes(FILES[0]) < FULL_BYTES else (FILES[1], FILES[0])
    used_bytes = size_bytes(name)
    text = text if used_bytes else HEADER + text
    if used_bytes + len(text) >= FULL_BYTES:
        await bms.write_file(other, HEADER)
    await bms.write_file(name, text, append=True)


async def main(bms) -> None:
    rows = []
    dropped = 0
    has_changed = asyncio.Event()

    def add(state, most_rows: int) -> None:
        nonlocal dropped
        if len(rows) < most_rows:
            rows.append(row(bms, state, dropped))
            dropped = 0
        else:
            dropped += 1

    async def log_changes() -> None:
        faults = bms.faults
        while True:
            change = await bms.changed()
            add(change, MOST_ROUTINE_ROWS if change.faults == faults else MOST_WAITING_ROWS)
            faults = change.faults
            has_changed.set()

    async def log_steadily() -> None:
        while True:
            add(bms, MOST_ROUTINE_ROWS)
            await asyncio.sleep(ROW_EVERY_S)

    async def write() -> None:
        while True:
            await asyncio.sleep(1)
            has_changed.clear()
            count = len(rows)
            await append(bms, "".join(rows))
            del rows[:count]
            try:
                await asyncio.wait_for(has_changed.wait(), WRITE_EVERY_S)
            except asyncio.TimeoutError:
                pass

    await asyncio.gather(log_changes(), log_steadily(), write())

"""A BQ76952 as its I2C bus sees it: the registers and timing that a cell monitor's host meets."""

from collections.abc import Callable

ADDRESS = 0x08
_SLOTS = 18
_OVERRANGE_MV = 6060  # above this the chip reports the negative of it

# Address: (bytes, default)
_DATA_MEMORY = {
    0x9234: (2, 0x2982),  # Power Config
    0x9239: (1, 0),  # Comm Type
    0x9261: (1, 0x88),  # Enabled Protections A
    0x92FD: (1, 0x07),  # TS1 Config
    0x9303: (1, 0x05),  # DA Configuration
    0x9304: (2, 0),  # Vcell Mode
    0x9336: (1, 0xEC),  # Min Cell Temp
    0x9337: (1, 60),  # Max Cell Temp
    0x9339: (1, 20),  # Cell Balance Interval
    0x933A: (1, 1),  # Cell Balance Max Cells
}


def crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc = _CRC_TABLE[crc ^ byte]
    return crc


def _remainder(byte: int) -> int:
    value = byte << 8
    for bit in range(15, 7, -1):
        value ^= (value >> bit & 1) * (0x107 << bit - 8)
    return value


_CRC_TABLE = [_remainder(byte) for byte in range(256)]


class Bq76952Model:
    def __init__(
        self,
        inputs_mv: Callable[[], list[float]],
        on_balance: Callable[[int], None],
        crc: bool = False,
    ) -> None:
        self._inputs_mv, self._on_balance, self._crc_from_otp = inputs_mv, on_balance, crc
        self.frozen = False  # its measurement loop has stopped
        self._now_us = 0.0
        self.balancing = 0
        self.reset()

    def reset(self) -> None:
        self.memory = {address: default for address, (_, default) in _DATA_MEMORY.items()}
        self._crc = self._crc_from_otp
        self._was_reset, self._configuring, self._may_sleep = True, False, True
        self._cell_mv = [0] * 16
        self._alarms, self._alarm_mask = 0, 0xF800
        self._registers = bytearray(0x80)
        self._slot = 0
        self._slot_end_us = self._balance_end_us = self._now_us
        self._balance(0)

    def advance_to(self, now_us: float) -> None:
        self._now_us = now_us
        if self.balancing and now_us >= self._balance_end_us:
            self._balance(0)
        slot_us = 1500 if self.memory[0x9234] & 0x40 else 3000
        slots = _SLOTS + bool(self.memory[0x92FD])
        if self._configuring or self.frozen:
            self._slot, self._slot_end_us = 0, now_us + slot_us
        inputs_mv = None
        while self._slot_end_us <= now_us:
            if self._slot < 16:
                inputs_mv = inputs_mv or self._inputs_mv()
                mv = round(inputs_mv[self._slot])
                self._cell_mv[self._slot] = -_OVERRANGE_MV if abs(mv) > _OVERRANGE_MV else mv
            self._slot = (self._slot + 1) % slots
            self._alarms |= self._alarm_mask & (0b10 if self._slot == 0 else 0)
            self._slot_end_us += slot_us

    def _word(self, register: int) -> int:
        if 0x14 <= register <= 0x32:
            return self._cell_mv[(register - 0x14) // 2] & 0xFFFF
        if register == 0x12:
            return self._configuring | self._may_sleep << 2 | self._was_reset << 3
        return self._alarms if register == 0x62 else 0

    def read(self, register: int, length: int) -> bytes:
        reply = bytearray()
        covered = bytes((ADDRESS << 1, register, ADDRESS << 1 | 1))
        while len(reply) < length:
            byte = self._word(register & ~1) >> 8 * (register & 1) & 0xFF
            reply += bytes((byte, crc8(covered + bytes((byte,))))) if self._crc else bytes((byte,))
            covered, register = b"", register + 1
        return bytes(reply[:length])

    def write(self, register: int, data: bytes) -> bool:
        """False where the chip would not acknowledge."""
        if self._crc:
            covered = bytes((ADDRESS << 1, register))
            for index in range(0, len(data), 2):
                if data[index + 1 : index + 2] != bytes((crc8(covered + data[index : index + 1]),)):
                    return False
                covered = b""
            data = data[::2]
        self._registers[register : register + len(data)] = data
        word = int.from_bytes(data[:2], "little")
        if register == 0x62:
            self._alarms &= ~word
        elif register == 0x66:
            self._alarm_mask = word
        elif register == 0x3E and len(data) == 2:
            self._command(word)
        elif register == 0x60 and len(data) == 2:
            sent = self._registers[0x3E : 0x3C + data[1]]
            if data[0] == ~sum(sent) & 0xFF:
                self._store(int.from_bytes(sent[:2], "little"), bytes(sent[2:]))
        return True

    def _command(self, subcommand: int) -> None:
        if subcommand == 0x0090:
            self._configuring = True
            self._balance(0)
        elif subcommand == 0x0092 and self._configuring:
            self._configuring = self._was_reset = False
            self._may_sleep, self._alarm_mask = bool(self.memory[0x9234] & 0x100), 0xF800
        elif subcommand in (0x0099, 0x009A):
            self._may_sleep = subcommand == 0x0099
        elif subcommand == 0x29BC:
            self._crc = self.memory[0x9239] in (0x11, 0x12)

    def _store(self, address: int, data: bytes) -> None:
        value = int.from_bytes(data, "little")
        if address == 0x0083 and len(data) == 2:
            # With no thermistor fitted, its cell temperature is only sane if the die stands in.
            allowed = (
                not self._configuring and self.memory[0x9303] & 8 and not self.memory[0x9261] & 12
            )
            too_many = value.bit_count() > self.memory[0x933A]
            self._balance(
                value & (self.memory[0x9304] or 0xFFFF) if allowed and not too_many else 0
            )
            self._balance_end_us = self._now_us + self.memory[0x9339] * 1e6
        elif self._configuring and len(data) == _DATA_MEMORY.get(address, (0,))[0]:
            self.memory[address] = value

    def _balance(self, inputs: int) -> None:
        if inputs != self.balancing:
            self.balancing = inputs
            self._on_balance(inputs)

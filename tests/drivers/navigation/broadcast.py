"""Navigation messages as SFRBX frames: random bits, with only the named fields set."""

import random

from pyrtcm import calc_crc24q

from tests.drivers.ubx.messages import WEEK, sfrbx

SQRT_A = 5153 << 19


def bits(length, fields, seed):
    """`fields` maps (offset, width) to a value."""
    value = random.Random(seed).getrandbits(length)
    for (offset, width), field in fields.items():
        mask, shift = (1 << width) - 1, length - offset - width
        value = value & ~(mask << shift) | (field & mask) << shift
    return value


def split(value, count, width):
    return [value >> width * (count - 1 - n) & (1 << width) - 1 for n in range(count)]


def lnav(subframe, fields, sv=7, gnss=0, sent_s=100_002, seed=0, alert=0, sig=0):
    header = {(0, 8): 0x8B, (24, 17): sent_s // 6, (41, 1): alert, (43, 3): subframe}
    words = split(bits(240, header | fields, f"{seed} {subframe}"), 10, 24)
    return sfrbx(gnss, sv, sig, [word << 6 for word in words])


def gps_set(issue=40, toe_s=100_800, week=WEEK, health=0, sqrt_a=SQRT_A, delay=5, ura=0, **more):
    subframes = {
        1: {(48, 10): week, (64, 6): health, (160, 8): delay, (168, 8): issue}
        | {(60, 4): ura, (176, 16): toe_s // 16},
        2: {(48, 8): issue, (136, 5): 0, (184, 32): sqrt_a, (216, 16): toe_s // 16},
        3: {(216, 8): issue},
    }
    return [lnav(number, fields, seed=issue, **more) for number, fields in subframes.items()]


def inav(number, fields, sv=11, seed=0, extra_words=0, alert=0, crc_error=0):
    word = bits(128, {(0, 6): number} | fields, f"{seed} {number}")
    even, odd = alert << 112 | word >> 16, (0b10 << 16 | word & 0xFFFF) << 64
    crc = calc_crc24q((even << 82 | odd).to_bytes(25)) ^ crc_error
    page = even << 142 | odd << 46 | crc << 22
    return sfrbx(2, sv, 1, split(page, 8, 32) + [1] * extra_words)


def galileo_set(issue=40, toe_s=99_600, sv=11, health=0, invalid=0, sisa=107, **more):
    words = {
        1: {(6, 10): issue, (16, 14): toe_s // 60, (62, 5): 0, (94, 32): 5440 << 19},
        2: {(6, 10): issue},
        3: {(6, 10): issue, (120, 8): sisa},
        4: {(6, 10): issue, (16, 6): sv, (54, 14): toe_s // 60, (68, 8): 0},
        5: {(57, 10): 9, (69, 2): health, (72, 1): invalid}
        | {(73, 12): WEEK - 1024, (85, 20): 100_000},
    }
    return [inav(number, fields, sv, seed=issue, **more) for number, fields in words.items()]


def beidou_set(sv, toe_bdt_s=97_200, sent_bdt_s=99_960, week=WEEK - 1356, health=0, ura=0):
    toe = toe_bdt_s // 8
    if 6 <= sv <= 58:
        period_s, sig, sqrt_a = 6, 0, 5282 << 19
        pages = {
            1: {(42, 1): health, (48, 4): ura, (60, 13): week, (73, 9): toe >> 8, (90, 8): toe},
            2: {(132, 5): 0, (250, 12): sqrt_a >> 20, (290, 2): toe >> 15},
            3: {(42, 10): toe >> 5, (60, 5): toe},
        }
        pages = {n: fields | {(15, 3): n} for n, fields in pages.items()}
    else:
        period_s, sig, sqrt_a = 3, 1, 6493 << 19
        pages = {n: {} for n in range(1, 11)} | {
            1: {(46, 1): health, (60, 4): ura, (64, 13): week, (77, 5): toe >> 12, (90, 12): toe},
            5: {(124, 5): 0},
            6: {(76, 6): sqrt_a >> 26, (90, 22): sqrt_a >> 4},
            7: {(80, 2): toe >> 15, (90, 15): toe},
        }
        pages = {n: fields | {(15, 3): 1, (42, 4): n} for n, fields in pages.items()}
    frames = []
    for number, fields in pages.items():
        at_s = sent_bdt_s + period_s * (number - 1)
        header = {(0, 11): 0x712, (18, 8): at_s >> 12, (30, 12): at_s}
        page = bits(300, header | fields, f"{sv} {toe} {number}")
        frames.append(sfrbx(3, sv, sig, split(page, 10, 30)))
    return frames

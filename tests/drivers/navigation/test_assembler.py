import dataclasses
import random
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.navigation.glonass import PARITY_MASKS
from drivers.ubx.decoder import UbxDecoder
from drivers.ubx.frames import Framer, encode_frame
from estimator.measurements import Epoch
from estimator.models.ephemerides import Ephemerides
from estimator.models.orbits import orbit_state
from estimator.navigation import GlonassEphemeris, Klobuchar, LeapSeconds
from tests.drivers.navigation.broadcast import beidou_set, galileo_set, gps_set, inav, lnav, split
from tests.drivers.ubx.messages import WEEK, rawx, sfrbx
from tests.needs import recording

WEEK_START_S = WEEK * 604_800


def decoded(frames, week_s=100_000, **header):
    messages = UbxDecoder().feed(rawx(week_s, **header) + b"".join(frames))
    return [message for message in messages if not isinstance(message, Epoch)]


def test_galileo_pages_of_eight_and_nine_words_give_the_same_ephemeris():
    (ephemeris,) = decoded(galileo_set())
    assert decoded(galileo_set(extra_words=1)) == [ephemeris]
    assert (ephemeris.toe_gps_s, ephemeris.accuracy_m) == (WEEK_START_S + 99_600, 3.12)


@pytest.mark.parametrize("damage", [{"alert": 1}, {"crc_error": 1}])
def test_galileo_alerts_and_damaged_pages_are_skipped(damage):
    assert decoded(galileo_set(**damage)) == []


def test_other_navigation_messages_change_nothing():
    def on_signal(frame, sig):
        return encode_frame(0x02, 0x13, frame[6:8] + bytes([sig]) + frame[9:-2])

    one, two, three = gps_set()
    others = [
        on_signal(gps_set(issue=41)[1], 4),  # would pass for LNAV but for its signal
        sfrbx(0, 7, 0, [0x8B1CA000] + [0x2A] * 9),  # CNAV from firmware that names no signal
        *(on_signal(frame, 3) for frame in galileo_set()),
        *(on_signal(frame, 6) for frame in beidou_set(20)),
        *(sfrbx(3, 20, 6, [0] * count) for count in (3, 9, 19)),
    ]
    (ephemeris,) = decoded([one, two, three])
    assert decoded([one, two, *others, three]) == [ephemeris]


def test_beidou_time_is_fourteen_seconds_behind_also_across_the_week():
    def toes_s(week_s, **times):
        frames = [frame for sv in (3, 20, 62) for frame in beidou_set(sv, **times)]
        return [ephemeris.toe_gps_s - WEEK_START_S for ephemeris in decoded(frames, week_s)]

    assert toes_s(100_000) == [97_214] * 3
    last_week = {"week": WEEK - 1357, "sent_bdt_s": 604_740}
    assert toes_s(5, toe_bdt_s=601_200, **last_week) == [-3_586] * 3
    assert toes_s(5, toe_bdt_s=0, **last_week) == [14] * 3
    assert toes_s(60, toe_bdt_s=601_200, sent_bdt_s=0) == [-3_586] * 3


def test_a_toe_of_zero_late_in_the_week_lies_in_the_next():
    (ephemeris,) = decoded(gps_set(toe_s=0, sent_s=597_612), 597_612)
    assert ephemeris.toe_gps_s == ephemeris.toc_gps_s == WEEK_START_S + 604_800
    assert ephemeris.healthy


def test_the_gps_week_goes_on_past_its_rollover_in_2038():
    (ephemeris,) = decoded(gps_set(week=3072), week=3072)
    assert ephemeris.toe_gps_s == 3072 * 604_800 + 100_800


@pytest.mark.parametrize("make_set", [gps_set, galileo_set])
def test_a_new_issue_counts_only_when_it_is_whole(make_set):
    old, new = make_set(issue=40), make_set(issue=41)
    mixed = [*old, new[2], new[0]]
    assert decoded(mixed) == decoded(old)
    assert [each.issue for each in decoded([*mixed, *new])] == [40, 41]
    assert decoded([*mixed, *new])[-1] == decoded(new)[0]


@pytest.mark.parametrize("sv", [20, 3])
def test_beidou_pages_of_two_frames_are_joined_only_if_they_are_of_one_set(sv):
    first, again = beidou_set(sv), beidou_set(sv, sent_bdt_s=99_990)
    changed = beidou_set(sv, toe_bdt_s=100_800, sent_bdt_s=99_990)
    (ephemeris,) = decoded(first)
    assert decoded(first[1:] + again[:1]) == [ephemeris]
    assert decoded(first[1:] + changed[:1]) == []
    undated = 1 if sv == 20 else 4
    assert decoded([*first, changed[undated]]) == [ephemeris]


@pytest.mark.parametrize(
    ("frames", "healthy"),
    [
        (gps_set(health=1), False),
        (gps_set(health=1, gnss=5), True),
        (gps_set(health=16, gnss=5), False),
        (gps_set(health=16, gnss=5, sig=12), True),  # L1 C/B, in place of C/A
        (gps_set(health=1, gnss=5, sig=12), False),
        (gps_set(alert=1), False),
        (gps_set(alert=1, gnss=5), False),
        (gps_set(ura=14), True),
        (gps_set(ura=15), False),
        (gps_set(ura=15, gnss=5), False),
        (beidou_set(20, ura=15), False),
        (beidou_set(3, ura=15), False),
        (galileo_set(), True),
        (galileo_set(health=1), False),
        (galileo_set(invalid=1), False),
        (galileo_set(sisa=255), False),
        (beidou_set(20), True),
        (beidou_set(20, health=1), False),
        (beidou_set(3, health=1), False),
    ],
    ids=range(19),
)
def test_health_is_that_of_the_l1_signal(frames, healthy):
    assert [ephemeris.healthy for ephemeris in decoded(frames)] == [healthy]


@pytest.mark.parametrize(
    ("good", "warning"),
    [
        *((gps_set(), lnav(subframe, {}, alert=1)) for subframe in (1, 2, 3, 4, 5)),
        (gps_set(gnss=5), lnav(5, {}, gnss=5, alert=1)),
        (gps_set(), gps_set(issue=41, health=63)[0]),
        (gps_set(), gps_set(issue=41, ura=15)[0]),
        (galileo_set(), galileo_set(issue=41, sisa=255)[2]),
        (galileo_set(), galileo_set(invalid=1)[4]),
        (galileo_set(), inav(63, {})),
        (beidou_set(20), beidou_set(20, toe_bdt_s=100_800, health=1)[0]),
        (beidou_set(3), beidou_set(3, toe_bdt_s=100_800, ura=15)[0]),
    ],
    ids=range(13),
)
def test_one_page_condemns_a_satellite_and_its_next_good_set_clears_it(good, warning):
    (ephemeris,) = decoded(good)
    ill = dataclasses.replace(ephemeris, healthy=False)
    assert decoded([*good, warning, warning]) == [ephemeris, ill]
    assert decoded([*good, warning, *good]) == [ephemeris, ill, ephemeris]


def test_dummy_words_also_condemn_a_set_that_was_cached_before_a_restart():
    (cached,), sets = decoded(galileo_set()), Ephemerides()
    ill, well = decoded([inav(63, {}), inav(63, {}), *galileo_set()])
    usable = []
    for ephemeris in (cached, ill, well):
        sets.add(ephemeris)
        sets.refresh(np.array([cached.satellite]), WEEK_START_S + 100_000)
        usable.append(sets.usable[cached.satellite])
    assert usable == [True, False, True]


def test_a_satellite_that_recovers_with_a_new_issue_does_not_revive_the_old_one():
    found = decoded(gps_set() + gps_set(alert=1) + gps_set(issue=41))
    assert [(each.issue, each.healthy) for each in found] == [(40, True), (40, False), (41, True)]


def test_a_satellite_that_falls_ill_is_reported_even_if_its_orbit_is_nonsense():
    good, ill = decoded(gps_set() + gps_set(issue=41, health=63, sqrt_a=0))
    assert ill == dataclasses.replace(good, healthy=False)


@pytest.mark.parametrize("fields", [{"week": WEEK - 1}, {"toe_s": 80_000}, {"sqrt_a": 0}])
def test_stale_and_impossible_sets_are_refused_and_counted(fields):
    decoder = UbxDecoder()
    decoder.feed(rawx(100_000))
    assert decoder.feed(b"".join(gps_set(**fields))) == []
    assert decoder.counts.refused_ephemerides == 1


def test_the_code_for_no_group_delay_means_none():
    assert [decoded(gps_set(delay=n))[0].group_delay_s for n in (-128, -4)] == [0, -(2**-29)]


def page_18(alpha0=12, next_leap_s=18, **more):
    terms = [alpha0, -2, -1, 2, 58, -15, 0, 13]
    fields = {(56 + 8 * n, 8): term for n, term in enumerate(terms)}
    leap = {(192, 8): 18, (200, 8): WEEK + 3, (208, 8): 3, (216, 8): next_leap_s}
    return lnav(4, {(50, 6): 56} | fields | leap, **more)


def test_page_18_gives_the_ionosphere_and_a_coming_leap_second():
    assert decoded([page_18(next_leap_s=19)]) == [
        Klobuchar((12 * 2**-30, -(2**-26), -(2**-24), 2**-23), (118_784, -245_760, 0, 851_968)),
        LeapSeconds(18, 19, WEEK_START_S + 3 * 604_800 + 3 * 86_400 + 19),
    ]


def test_galileo_announces_the_same_leap_second():
    word = inav(6, {(62, 8): 18, (86, 8): WEEK - 1024 + 3, (94, 3): 3, (97, 8): 19})
    assert decoded([word]) == decoded([page_18(next_leap_s=19)])[1:]


def test_the_ionosphere_comes_from_gps_alone_and_does_not_flap():
    assert decoded([page_18(gnss=5)]) == []
    assert decoded([page_18(), page_18(alpha0=9, sv=8)]) == decoded([page_18()])
    assert len(decoded([page_18(), rawx(100_750), page_18(alpha0=9)])) == 3


@pytest.fixture(scope="module")
def glonass():
    """A real frame's strings 1 to 4, and the week and second at which they came."""
    data = recording("formats/f9p-all-constellations.ubx").read_bytes()
    payloads = [f.payload for f in Framer().feed(data) if f.kind == 0x0213]
    payloads = [p for p in payloads if (p[0], p[2]) == (6, 0)]
    payloads = [p for p in payloads if p[1] == payloads[0][1]]
    first = [p[11] >> 3 for p in payloads].index(1)
    week, week_s = divmod(UbxDecoder().feed(data)[0].time_gps_s, 604_800)
    return payloads[first : first + 4], {"week": int(week), "week_s": week_s}


def strings(payloads):
    return [encode_frame(0x02, 0x13, payload) for payload in payloads]


@pytest.mark.parametrize(("string", "offset"), [(2, 5), (3, 20)], ids=["Bn", "ln"])
def test_one_glonass_string_condemns_its_satellite(glonass, string, offset):
    payloads, when = glonass
    payload = payloads[string - 1]
    high, middle, low = struct.unpack_from("<3I", payload, 8)
    bits = ((high << 64 | middle << 32 | low) >> 11 | 1 << (84 - offset)) & ~0xFF
    for check, mask in enumerate(PARITY_MASKS):
        bits |= (bits & mask).bit_count() % 2 << check
    warning = payload[:8] + struct.pack("<3I", *split(bits << 11, 3, 32)) + payload[20:]
    found = decoded(strings([*payloads, warning, *payloads]), **when)
    assert [ephemeris.healthy for ephemeris in found] == [True, False, True]


def test_glonass_time_follows_the_receivers_leap_seconds(glonass):
    payloads, when = glonass
    (usual,), (later,) = (decoded(strings(payloads), **when, leap_s=n) for n in (18, 19))
    assert isinstance(usual, GlonassEphemeris)
    assert (usual.toe_gps_s % 900, later.toe_gps_s % 900) == (18, 19)
    assert decoded(strings(payloads), **when, leap_s=15, flags=0) == [usual]


def test_a_lossy_link_gives_glonass_sets_from_strings_of_several_frames():
    messages = UbxDecoder().feed(recording("formats/dualband-4hz-lossy-gal9.ubx").read_bytes())
    found = [message for message in messages if isinstance(message, GlonassEphemeris)]
    assert len(found) == len({ephemeris.satellite for ephemeris in found}) == 5


@pytest.mark.parametrize("past_half_hour_s", [-100, 0, 100])
def test_glonass_strings_of_different_frames_give_nothing_while_sets_change(
    glonass, past_half_hour_s
):
    payloads, when = glonass
    when = when | {"week_s": round(when["week_s"] / 1800) * 1800 + past_half_hour_s}
    assert len(decoded(strings(payloads), **when)) == 1
    *three, last = payloads
    next_frame = last[:20] + bytes([last[20] + 1]) + last[21:]
    later = rawx(when["week_s"] + 30, week=when["week"])
    assert decoded(strings([*three, next_frame]), **when) == []
    assert decoded(strings([last, *three]), **when) == []
    assert decoded([*strings(three), later, *strings([last])], **when) == []


def test_glonass_strings_of_different_half_hours_or_with_a_wrong_bit_give_nothing(glonass):
    (*three, last), when = glonass
    start_s = when["week_s"] // 1800 * 1800
    when = when | {"week_s": start_s + 1_200}
    for later_s, sets in ((1_500, 1), (2_100, 0)):
        later = rawx(start_s + later_s, week=when["week"])
        assert len(decoded([*strings(three), later, *strings([last])], **when)) == sets
    wrong_bit = last[:8] + bytes([last[8] ^ 4]) + last[9:]
    assert decoded(strings([*three, wrong_bit]), **when) == []


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(st.integers(0, 2**32))
def test_damaged_pages_never_give_an_orbit_that_is_not_finite(seed):
    chance = random.Random(seed)
    frames = gps_set(issue=seed % 256) + galileo_set() + beidou_set(3) + beidou_set(20)
    payloads = [bytearray(frame[6:-2]) for frame in frames * 4]
    for payload in payloads[len(frames) :]:
        for at in chance.sample([0, 1, 2, 3, *range(8, len(payload))], 2):
            payload[at] = chance.getrandbits(8)
    found = [each for each in decoded(strings(map(bytes, payloads))) if hasattr(each, "healthy")]
    assert len(found) >= 4
    for ephemeris in found:
        assert np.isfinite(orbit_state(ephemeris, WEEK_START_S + 100_000, np.zeros(1))).all()

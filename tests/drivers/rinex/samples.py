"""Small RINEX files, laid out column by column as the format's tables have it."""

from drivers.rinex.navigation import read_navigation
from drivers.rinex.observations import read_observations
from estimator.satellites import satellite_name

NOON_GPS_S = 2300 * 604_800 + 3 * 86_400 + 12 * 3600  # 2024-02-07 12:00:00, a Wednesday
NOON_OF_WEEK_S = NOON_GPS_S % 604_800


def labelled(text, label):
    return f"{text:60}{label}"


def header(version, kind, *records, system="M"):
    first = labelled(f"{version:9.2f}{'':11}{kind:20}{system}", "RINEX VERSION / TYPE")
    return [first, *records, labelled("", "END OF HEADER")]


def types(letter, names):
    return labelled(f"{letter}  {len(names.split()):3} {names}", "SYS / # / OBS TYPES")


def old_types(names):
    listed = "".join(f"{name:>6}" for name in names.split())
    return labelled(f"{len(names.split()):6}{listed}", "# / TYPES OF OBSERV")


def first_time(time_system):
    return labelled(
        f"  2024     2     7    12     0    0.0000000     {time_system}", "TIME OF FIRST OBS"
    )


def values(*fields):
    """Each is None, a number, or a number and its loss-of-lock digit."""
    pairs = [field if isinstance(field, tuple) else (field, " ") for field in fields]
    return "".join(
        f"{'' if value is None else f'{value:.3f}':>14}{flags} " for value, flags in pairs
    ).rstrip()


def epoch(second, *lines, flag=0):
    return [f"> 2024 02 07 12 00{second:11.7f}  {flag}{len(lines):3}", *lines]


def old_epoch(second, names, *lines, flag=0):
    listing = ["".join(names[i : i + 12]) for i in range(0, len(names), 12)]
    first = f" 24  2  7 12  0{second:11.7f}  {flag}{len(names):3}{listing[0]}"
    return [first, *(" " * 32 + more for more in listing[1:]), *lines]


def record(name, time, numbers, indent=4):
    texts = [f"{number:19.12E}" for number in numbers]
    rows = ["".join(texts[i : i + 4]) for i in range(3, len(texts), 4)]
    return [f"{name} {time}{''.join(texts[:3])}", *(" " * indent + row for row in rows)]


def kepler(name, hour=12, *, sent_s=-7200, issue=1, sources=1, health=0, accuracy_m=2.0):
    """`sent_s` counts from the set's own time; None if the record does not tell."""
    toe_s = NOON_OF_WEEK_S + (hour - 12) * 3600
    numbers = [1e-4, 1e-12, 0, issue, 30, 4e-9, 1, 1e-6, 0.01, 9e-6, 5153.6, toe_s, 1e-7, 2, 2e-7]
    numbers += [0.96, 200, -1, -8e-9, 5e-11, sources, 2300, 0, accuracy_m, health, 1e-9, 2e-9]
    sent = 0.9999e9 if sent_s is None else toe_s + sent_s
    return record(name, f"2024 02 07 {hour:02} 00 00", [*numbers, sent, 4])


def glonass_numbers(channel):
    sent_s = NOON_OF_WEEK_S
    return [
        5e-5,
        1e-12,
        sent_s,
        -11588,
        -0.5,
        0,
        0,
        -11089,
        -2.6,
        9e-10,
        channel,
        19864,
        -1.8,
        0,
        0,
    ]


def glonass(name, channel):
    return record(name, "2024 02 07 12 15 00", glonass_numbers(channel))


def epochs_of(lines, find_channel=None):
    return list(read_observations(lines, "a.obs", find_channel))


def broadcasts_of(lines):
    return list(read_navigation(lines, "a.nav"))


def names(epoch):
    return [satellite_name(satellite) for satellite in epoch.satellite]

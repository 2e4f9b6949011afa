import pytest

from agent.config.loading import config_from_values, values_from_file
from provisioning.adopt import ADOPTED_NOTE, CREDENTIALS, ERROR_NOTE, adopt
from tests.needs import ROOT

OLD = "wheels.track_m = 0.5\n"
NEW = '# Küche\n[wheels]\ntrack_m = 0.7\n[mqtt]\nrobot = "mower-1"\n'
SECRET = "hunter2"
PEM = "-----BEGIN PRIVATE KEY-----\nhunter2\n-----END PRIVATE KEY-----\n"


@pytest.fixture
def boot(tmp_path):
    (tmp_path / "boot").mkdir()
    return tmp_path / "boot"


@pytest.fixture
def etc(tmp_path):
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc/phasefix.toml").write_text(OLD)
    return tmp_path / "etc"


def everything_in(folder):
    return b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())


def test_the_packaged_configuration_is_valid_and_sends_nmea_somewhere():
    config = config_from_values(values_from_file(ROOT / "provisioning/phasefix.toml"))
    assert "pty:/run/phasefix/nmea" in config.nmea.outputs


def test_nothing_happens_without_files(boot, etc):
    (boot / "._phasefix.toml").write_bytes(b"\0\5\26\7")  # macOS leaves these
    assert adopt(boot, etc)
    assert len(list(boot.iterdir())) == len(list(etc.iterdir())) == 1


@pytest.mark.parametrize("name", ["phasefix.toml", "PHASEFIX.TOML", "Phasefix.toml.txt"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_from_any_laptop_is_adopted(boot, etc, name, encoding):
    (boot / name).write_text(NEW, encoding, newline="\r\n")
    (boot / ERROR_NOTE).write_text("from the last try")
    assert adopt(boot, etc)
    assert (etc / "phasefix.toml").read_bytes() == NEW.encode()
    assert [path.name for path in boot.iterdir()] == [ADOPTED_NOTE]
    assert "name is mower-1." in (boot / ADOPTED_NOTE).read_text()


@pytest.mark.parametrize(
    ("content", "explanation"),
    [
        (b"[wheels]\ntrak_m = 0.7\n", "wheels.track_m"),
        (b"[wheels\n", "line 1"),
        (b"", "sets no key"),
        (bytes(512), "phasefix.toml"),
        (b"PK\3\4\0\0 a word processor's file", "phasefix.toml"),
        (b'state.directory = "/srv/robot"', "can write only in /var/lib/phasefix"),
        (b'mqtt.password_file = "password.txt"', "no such file"),
    ],
)
def test_a_bad_file_is_explained_and_changes_nothing(boot, etc, content, explanation):
    (boot / "phasefix.toml").write_bytes(content)
    assert not adopt(boot, etc)
    assert explanation in (boot / ERROR_NOTE).read_text()
    assert (etc / "phasefix.toml").read_text() == OLD
    assert (boot / "phasefix.toml").read_bytes() == content


@pytest.mark.parametrize(
    ("output", "warning"),
    [
        ("pty:/tmp/gps", "put a pty in /run/phasefix"),
        ("serial:/dev/ttyAMA0?baud=9600", "this is the receiver's port"),
    ],
)
def test_a_file_with_one_useless_output_is_adopted_with_a_warning(boot, etc, output, warning):
    text = f'receiver.port = "/dev/ttyAMA0"\nnmea.outputs = ["{output}", "tcp://:10110"]\n'
    (boot / "phasefix.toml").write_text(text)
    assert adopt(boot, etc)
    assert (etc / "phasefix.toml").read_text() == text
    note = (boot / ADOPTED_NOTE).read_text()
    assert (note.count("Warning"), warning in note) == (1, True)


def test_two_candidates_are_not_chosen_between(boot, etc):
    (boot / "phasefix.toml").write_text(NEW)
    (boot / "phasefix.toml.txt").write_text(NEW)
    assert not adopt(boot, etc)
    assert "delete one" in (boot / ERROR_NOTE).read_text()


@pytest.mark.parametrize(
    "text",
    [
        f'[mqtt]\npassword = "{SECRET}"\n',
        f"mqtt.Password={SECRET}\n",
        f'mqtt = {{ "passwd": "{SECRET}" }}\n',
        f'mqtt.url = "mqtts://robot:{SECRET}@broker.example.org"\n',
        f'mqtt.key_file = """\n{PEM}"""\n',
        f'{NEW}# password = "{SECRET}"\n',
    ],
)
def test_a_secret_typed_into_the_file_is_left_nowhere(boot, etc, text, capsys):
    (boot / "phasefix.toml").write_text(text, "utf-16")
    adopt(boot, etc)
    left = everything_in(boot.parent).replace(b"\0", b"").decode(errors="replace")
    assert SECRET not in left + capsys.readouterr().err


def test_credentials_move_to_where_only_root_reads(boot, etc):
    (boot / "phasefix-mqtt-password.txt").write_text(f"{SECRET}\r\n", "utf-16")
    (boot / "phasefix-mqtt-key.pem").write_text(PEM)
    same_bytes = boot.parent / "same-bytes"
    same_bytes.hardlink_to(boot / "phasefix-mqtt-key.pem")
    assert adopt(boot, etc)
    assert (etc / "credentials/mqtt-password").read_text() == f"{SECRET}\n"
    assert (etc / "credentials/mqtt-key").read_text() == PEM
    assert (etc / "credentials/mqtt-key").stat().st_mode & 0o077 == 0
    assert [path.name for path in boot.iterdir()] == [ADOPTED_NOTE]
    assert same_bytes.read_bytes() == bytes(len(PEM))


def test_a_password_beside_a_bad_file_waits_off_the_boot_partition(boot, etc):
    (boot / "phasefix-mqtt-password").write_text(SECRET)
    (boot / "phasefix.toml").write_text("trak_m = 1")
    assert not adopt(boot, etc)
    assert SECRET.encode() not in everything_in(boot)
    assert not (etc / "credentials/mqtt-password").exists()

    (boot / "phasefix.toml").write_text(NEW)
    assert adopt(boot, etc)
    assert (etc / "credentials/mqtt-password").read_text() == f"{SECRET}\n"


@pytest.mark.parametrize("name", ["phasefix-mqtt-pasword", "phasefix-mqtt-key"])
def test_a_wrong_credential_is_explained_and_erased(boot, etc, name):
    (boot / name).write_text(SECRET)
    assert not adopt(boot, etc)
    assert name in (boot / ERROR_NOTE).read_text()
    assert SECRET.encode() not in everything_in(boot.parent)


def test_a_password_file_may_not_stay_on_the_boot_partition(boot, etc):
    (boot / "pw.txt").write_text(SECRET)
    (boot / "phasefix.toml").write_text(f'mqtt.password_file = "{boot}/pw.txt"')
    assert not adopt(boot, etc)
    assert "name it phasefix-mqtt-password" in (boot / ERROR_NOTE).read_text()


def test_the_file_stays_if_its_copy_cannot_be_written(boot, etc):
    (etc / ".phasefix.toml.new").symlink_to("/dev/full")
    (boot / "phasefix.toml").write_text(NEW)
    assert not adopt(boot, etc)
    assert "No space left" in (boot / ERROR_NOTE).read_text()
    assert (boot / "phasefix.toml").read_text() == NEW
    assert (etc / "phasefix.toml").read_text() == OLD


def test_a_casters_password_is_adopted_and_its_user_stays_in_the_address(boot, etc):
    text = '[rtk]\ncorrections = "ntrip://me@mail.example@caster.example:2101/BASE"\n'
    (boot / "phasefix.toml").write_text(text)
    (boot / "phasefix-ntrip-password.txt").write_text(SECRET)
    assert adopt(boot, etc)
    assert (etc / "credentials/ntrip-password").read_text() == f"{SECRET}\n"
    assert (etc / "phasefix.toml").read_text() == text
    assert SECRET.encode() not in everything_in(boot)


@pytest.mark.parametrize("scheme", ["ntrip://", ""])
@pytest.mark.parametrize("password", ["", f":{SECRET}", f":a b@{SECRET}"])
def test_a_refused_file_loses_a_casters_password_and_keeps_its_user(boot, etc, scheme, password):
    line = 'rtk.corrections = "{}me@mail.example{}@caster.example:2101/BASE"'
    (boot / "phasefix.toml").write_text(line.format(scheme, password) + "\nwrong = 1\n")
    assert not adopt(boot, etc)
    assert line.format(scheme, "") in (boot / "phasefix.toml").read_text()
    assert SECRET.encode() not in everything_in(boot.parent)


def test_the_unit_hands_over_each_credential_and_the_script_looks_for_it():
    unit = (ROOT / "systemd/phasefix.service").read_text()
    script = (ROOT / "provisioning/phasefix-adopt").read_text()
    for name in CREDENTIALS:
        assert f"LoadCredential={name}:/etc/phasefix/credentials/{name}\n" in unit
        assert f"SetCredential={name}:\\n\n" in unit
        assert f"'phasefix-{name.partition('-')[0]}-*'" in script

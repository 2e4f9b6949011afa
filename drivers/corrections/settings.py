"""The `rtk` section of the configuration. It names a file with a secret, and never holds one."""

from typing import Annotated

from msgspec import Meta, Struct

from drivers.corrections.addresses import OUTPUTS, Caster, Server, parse_server


class RtkSettings(Struct, frozen=True, forbid_unknown_fields=True):
    """For a robot that has RTK."""

    enabled: Annotated[
        bool,
        Meta(
            description="Use the receiver's own RTK solution whenever it is fixed, and carry its"
            " frame on when it is not."
        ),
    ] = False
    corrections: Annotated[
        str,
        Meta(
            description="Where RTCM 3 for the receiver comes from: `outputs` (what NMEA consumers"
            " write back), `ntrip://[USER@]HOST[:PORT]/MOUNT`, `ntrips://...` with TLS, or"
            " `tcp://HOST:PORT`. Empty passes nothing on, as when a radio feeds the receiver."
        ),
    ] = ""
    password_file: Annotated[
        str,
        Meta(
            description="File with the caster's password. If empty, the systemd credential"
            " `ntrip-password`."
        ),
    ] = ""
    ca_file: Annotated[
        str,
        Meta(
            description="File with a private CA to trust instead of the system's. If empty, the"
            " systemd credential `ntrip-ca`."
        ),
    ] = ""
    send_position: Annotated[
        bool,
        Meta(
            description="Tell the caster where the robot is, every 10 s. A network mount needs"
            " it, and a single base does not."
        ),
    ] = True

    def __post_init__(self) -> None:
        try:
            server = self.server()
        except ValueError as error:
            raise ValueError(f"rtk.corrections {error}") from None
        if "-----BEGIN" in self.ca_file + self.password_file:
            raise ValueError("rtk.ca_file and rtk.password_file name a file, not what is in it")
        if self.ca_file and server and not server.tls:
            raise ValueError("rtk.ca_file is given, but rtk.corrections has no TLS: use ntrips://")

    def server(self) -> Server | None:
        """None if there is none to dial."""
        return parse_server(self.corrections) if self.corrections and not self.by_outputs else None

    @property
    def by_outputs(self) -> bool:
        return self.corrections.casefold() == OUTPUTS

    @property
    def tells_position(self) -> bool:
        return self.send_position and isinstance(self.server(), Caster)


NO_RTK = RtkSettings()

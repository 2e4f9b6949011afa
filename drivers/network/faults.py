"""Why a server can't be reached, in words that name the mend."""

import socket
import ssl
import time

from drivers.network.peer import Peer

# OpenSSL's X509_V_ERR_* values
_NOT_YET_VALID, _EXPIRED = 9, 10
_WRONG_NAME = (62, 64)
_CLOCK_TOLERANCE_S = 600.0


def is_hang_up(error: OSError) -> bool:
    """Whether the server took the connection and ended it. Its protocol tells the likely cause."""
    is_our_verdict = isinstance(error, ssl.SSLCertVerificationError)
    return isinstance(error, ssl.SSLError | ConnectionResetError) and not is_our_verdict


def explain_unreached(error: OSError, peer: Peer, clock_error_s: float | None) -> str:
    """`clock_error_s` is this computer's clock less GNSS time, where that is known."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return _explain_certificate(error, peer, clock_error_s)
    if isinstance(error, socket.gaierror):
        return f"can't look up the {peer.role} {peer.host}: check the name, the network and DNS"
    if isinstance(error, ConnectionRefusedError):
        return f"no {peer.role} listens at {peer}: start it, or check the host and port"
    cause = "no answer" if isinstance(error, TimeoutError) else error.strerror or str(error)
    return f"can't reach the {peer.role} at {peer} ({cause}): check the network"


def _explain_certificate(
    error: ssl.SSLCertVerificationError, peer: Peer, clock_error_s: float | None
) -> str:
    certificate = f"the {peer.role}'s certificate"
    if error.verify_code in _WRONG_NAME:
        return f"{certificate} is not for {peer.host}: use the name that is on it"
    if error.verify_code not in (_NOT_YET_VALID, _EXPIRED):
        return (
            f"{certificate} is not trusted ({error.verify_message}): give its CA in {peer.ca_key}"
        )
    today = _date(time.time())
    if clock_error_s is not None and abs(clock_error_s) > _CLOCK_TOLERANCE_S:
        return (
            f"this computer's date is wrong ({today}; the satellites say "
            f"{_date(time.time() - clock_error_s)}), so {certificate} can't be "
            "checked: set the clock"
        )
    state = "has expired" if error.verify_code == _EXPIRED else "is not valid yet"
    doubt = f", or this computer's date ({today}) is wrong" if clock_error_s is None else ""
    return f"{certificate} {state}{doubt}"


def _date(unix_s: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(unix_s))

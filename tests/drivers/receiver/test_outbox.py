from drivers.receiver.outbox import Outbox

REQUEST, FIRST, SECOND = b"request", b"1" * 500, b"2" * 500
USB = 0.0  # seconds for a byte


class Port:
    def __init__(self, room=10**9):
        self.room, self.data = room, b""

    def write(self, data):
        taken = data[: self.room]
        self.room -= len(taken)
        self.data += taken
        return len(taken)


def outbox_with(*frames):
    outbox = Outbox()
    for frame in frames:
        outbox.add_frame(frame, 0.0)
    return outbox


def test_a_request_waits_for_the_frame_that_is_begun_and_for_no_other():
    outbox, port = outbox_with(FIRST, SECOND), Port(room=100)
    outbox.flush(port.write, USB, 0.0)
    outbox.add_request(REQUEST)
    while outbox.is_blocked:
        port.room = 3
        outbox.flush(port.write, USB, 0.1)
    assert port.data == FIRST + REQUEST + SECOND


def test_a_frame_that_is_begun_is_finished_however_old():
    outbox, port = outbox_with(FIRST, SECOND), Port(room=100)
    outbox.flush(port.write, USB, 0.0)
    port.room = 10**9
    outbox.flush(port.write, USB, 2.1)
    assert (port.data, outbox.passed, outbox.dropped) == (FIRST, 1, 1)
    assert outbox.problem(2.1) and not outbox.problem(12.2)


def test_frames_that_are_held_back_let_requests_by_and_do_not_blame_the_port():
    outbox, port = outbox_with(FIRST), Port()
    outbox.add_request(REQUEST)
    outbox.add_frame(SECOND, 1.0)
    outbox.flush(port.write, None, 1.9)
    assert port.data == REQUEST
    outbox.flush(port.write, USB, 2.1)
    assert port.data == REQUEST + SECOND and not outbox.problem(2.1)


def test_a_slow_line_is_given_half_a_second_of_frames_at_most():
    outbox, port = outbox_with(*[FIRST] * 10), Port()
    outbox.flush(port.write, 10 / 38_400, 0.0)
    assert len(port.data) == 1_500
    outbox.flush(port.write, 10 / 38_400, 0.25)
    assert len(port.data) == 2_500


def test_the_rest_of_a_frame_does_not_go_at_a_new_baud_rate():
    outbox, port = outbox_with(FIRST, SECOND), Port(room=100)
    outbox.flush(port.write, USB, 0.0)
    outbox.forget_begun()
    outbox.flush((port := Port()).write, USB, 0.0)
    assert port.data == SECOND

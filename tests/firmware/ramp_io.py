"""ramp_io.c for MicroPython."""

state = [0.0, -99.0]


def read_sensors():
    state[0] += 1
    return state


def write_actuators(inputs):
    state[1] = inputs[0]

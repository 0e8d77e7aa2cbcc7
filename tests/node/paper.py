"""The buffer as the paper writes it, with matrices."""

import numpy as np


def paper_buffers(m, h, packets, losses):
    """Yields b(k) = (1 − Ψ(k))·U(k) + Ψ(k)·S·b(k − 1) and u(k) = Φ·b(k), from b(−1) = 0."""
    blocks = np.eye(h, k=1)
    blocks[-1, -1] = 1
    shift, first = np.kron(blocks, np.eye(m)), np.eye(m, m * h)
    buffer = np.zeros(m * h)
    for packet, lost in zip(packets, losses, strict=True):
        buffer = (1 - lost) * np.array(packet) + lost * shift @ buffer
        yield buffer.tolist(), (first @ buffer).tolist()


def distinct_packets(m, h, steps):
    return [[100.0 * (k + 1) + i for i in range(m * h)] for k in range(steps)]

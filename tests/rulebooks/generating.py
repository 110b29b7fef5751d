"""Random paths and CSV files, for the generated data."""

import csv
from itertools import pairwise


def shock(random):
    """Returns a bell-shaped random number with mean 0 and variance 1."""
    return 2 * (random.random() + random.random() + random.random()) - 3


def along(points, fraction):
    """Interpolates between evenly spaced points, where `fraction` runs from 0 to 1."""
    if len(points) == 1:
        return points[0]
    position = fraction * (len(points) - 1)
    step = min(int(position), len(points) - 2)
    return points[step] + (position - step) * (points[step + 1] - points[step])


def between(points, at):
    """Interpolates between a dictionary's points. Beyond its ends the value stays the same."""
    for (start, first), (end, last) in pairwise(points.items()):
        if at < end:
            return first + max(0, (at - start) / (end - start)) * (last - first)
    return last


def path(random, length, trend, noise):
    """Returns numbers that wander around `trend`, by steps whose relative size follows `noise`."""
    numbers, distance = [], 0
    for step in range(length):
        fraction = step / (length - 1)
        distance = 0.95 * distance + along(noise, fraction) * shock(random)
        numbers.append(along(trend, fraction) * (1 + distance / 4) / (1 - distance * 3 / 4))
    return numbers


def write(file, header, rows):
    with file.open("w", newline="") as output:
        csv.writer(output, lineterminator="\n").writerows([header.split(","), *rows])
    return file

"""Print the benchmarks as Markdown: all of them, or the topics or single benchmarks that are named."""

import inspect
import sys
from collections.abc import Callable, Iterator
from importlib import import_module

from benchmarks.data import MissingError

TOPICS = (
    "quality",
    "refiner",
    "sweep",
    "ablation",
    "highlights",
    "speed",
    "folders",
    "stacks",
    "sequences",
    "photometry",
    "merging",
    "estimation",
    "correlated",
    "faint",
    "filters",
    "dng",
    "hot_pixels",
    "varying",
)


def show(benchmark: Callable[[], Iterator[dict[str, str]]]) -> None:
    title, _, method = inspect.cleandoc(benchmark.__doc__ or "").partition("\n")
    print(f"### {title.rstrip('.')}\n\n{method.strip()}\n")
    try:
        for number, row in enumerate(benchmark()):
            if number == 0:
                print("| " + " | ".join(row) + " |\n" + "|---" * len(row) + "|")
            print("| " + " | ".join(row.values()) + " |", flush=True)
    except MissingError as missing:
        print(f"\nSkipped: {missing}.")
    print()


def main(names: list[str]) -> None:
    topics = {topic: import_module(f"benchmarks.{topic}").BENCHMARKS for topic in TOPICS}
    choices = topics | {each.__name__: [each] for benchmarks in topics.values() for each in benchmarks}
    if not set(names) <= set(choices):
        sys.exit(f"usage: python -m benchmarks [NAME...], with names from: {' '.join(choices)}")
    for name in names or TOPICS:
        for benchmark in choices[name]:
            show(benchmark)


if __name__ == "__main__":
    main(sys.argv[1:])

"""A file through a whole run that hardly changes its samples, and the warning of what it lost."""

from clipdenoise.io.reading import opened
from clipdenoise.io.samples import Overrides
from clipdenoise.pipeline.files import process_file
from clipdenoise.pipeline.saving import losses, save
from clipdenoise.settings import Settings
from tests.io.tiff.test_stacks import copied


def run(source, name, *, mask=None, **options):
    """The result's path, and its diagnostics by code."""
    settings = Settings(noise=(0, 1e-10), filter=lambda image, sigma: image, threads=1, **options)
    facts = process_file(source, source.with_name(name), settings, mask=mask)
    assert [each["code"] for each in facts["diagnostics"]].count("not_carried") <= 1
    return source.with_name(name), {each["code"]: each for each in facts["diagnostics"]}


def converted(source, name, *, again=False, **options):
    """The result's path, and the parts that it is said to lack. `again` only rewrites a result."""
    if not again:
        result, said = run(source, name, **options)
        return result, "; ".join(said.get("not_carried", {}).get("parts", ()))
    result = source.with_name(name)
    with opened(source, Overrides()) as stack:
        first = stack.page(0)
    if len(stack) > 1:
        copied(source, name, options.get("units"))
    else:
        save(result, first, **options)
    return result, "; ".join(part for each in losses(result, first) for part in each.figures["parts"])

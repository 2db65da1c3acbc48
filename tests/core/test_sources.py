"""A kernel is compiled again when anything that it is made of changes, and only then."""

import pytest
from support import launch

HELPER = "from wavetree.core.kernels import inline\n\n\n@inline\ndef step(x):\n    return x + {}\n"
KERNEL = "from wavetree.core.kernels import kernel\n{}\n\n\n@kernel\ndef run(x):\n    return {}\n"
# For each way in: the import, the kernel's expression, the file that changes, and its text.
ROUTES = {
    "package": ("from ..parts import step", "step(x)", "helper", HELPER),
    "alias": ("from ..parts import (\n    OTHER,\n    step as one,\n)", "one(x)", "helper", HELPER),
    "module": ("from ..parts import helper", "helper.step(x)", "helper", HELPER),
    "lazy": ("from ..lazy import step", "step(x)", "helper", HELPER),
    "constant": ("from ..parts.derived import STEP", "x + STEP", "limits", "BASE = {}\n"),
}


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    """What every route's kernel gives for 10, and how many were compiled: fresh, unchanged, and changed."""
    root = tmp_path_factory.mktemp("sources")
    files = {
        "__init__": "",
        "loops/__init__": "",
        "lazy/__init__": "def __getattr__(name):\n    from ..parts.helper import step\n\n    return step\n",
        "parts/__init__": "from .helper import step\nfrom .unused import other as OTHER\n",
        "parts/derived": "from .limits import BASE\n\nSTEP = 1 * BASE\n",
    } | {f"loops/{route}": KERNEL.format(*parts[:2]) for route, parts in ROUTES.items()}
    files["main"] = "".join(
        f"from .loops.{route} import run\nprint(run(10), len(run.stats.cache_misses))\n" for route in ROUTES
    )

    def run(step, unused):
        changing = {f"parts/{name}": text.format(step) for _, _, name, text in ROUTES.values()}
        for name, text in (changing | {"parts/unused": f"other = {unused}\n"}).items():
            (root / f"made/{name}.py").write_text(text)
        environment = {"WAVETREE_CACHE": str(root / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        done = launch(1, "-m", "made.main", cwd=root, env=environment)
        assert done.returncode == 0, done.stderr
        return dict(zip(ROUTES, done.stdout.splitlines(), strict=True))

    for name, text in files.items():
        (path := root / f"made/{name}.py").parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)
    return run(1, 0), run(1, 5), run(2, 5)


@pytest.mark.parametrize("route", ROUTES)
def test_the_cache_follows_an_import(answers, route):
    assert [one[route] for one in answers] == ["11 1", "11 0", "12 1"]

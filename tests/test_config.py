import pytest

from tiledforest.errors import InputError
from tiledforest.options.config import make_settings
from tiledforest.options.settings import Settings

TEXT = 'max_width = 80.5\nmask = "Gelände.gpkg"\nbbox = [1,2,3,4]\n[cooling]\nstart = 2.5\n'


@pytest.fixture
def config(tmp_path):
    def write(content):
        path = tmp_path / "settings.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def test_options_go_before_the_file_and_the_file_before_the_base(config):
    base = Settings(seed=1, effort=2, max_width=9, cooling={"end": 0.1})
    settings = make_settings(
        config(TEXT + "end = 0.2"), base, seed=3, effort=None, cooling={"start": 4}
    )
    assert (settings.seed, settings.effort, settings.max_width) == (3, 2, 80.5)
    assert (settings.cooling.start, settings.cooling.end) == (4, 0.2)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n\r\n").encode("utf-8-sig"),
        TEXT.replace("\n", "\r"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.encode("cp1252") + b"\x1a",
        TEXT.encode("utf-16-le"),
        TEXT.replace(".5", ",5"),
        TEXT.replace("max_width", "Max-Width"),
        TEXT.replace(" = ", ": "),
        f"```toml\n{TEXT}```",
        TEXT.replace('"', "") + "schedule = Geometric",
        TEXT.replace('"G', "\u201cG").replace('g"', "g\u201d"),
    ],
)
def test_files_as_people_save_them(config, content):
    expected = Settings(
        max_width=80.5, mask="Gelände.gpkg", bbox=(1, 2, 3, 4), cooling={"start": 2.5}
    )
    assert make_settings(config(content)) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    "name", ["河流", "河网提取的配置文件" * 40, "一" * 40, "реки", "ποτάμι", "é"]
)
def test_short_files_in_any_script(config, encoding, name):
    for text in (f'mask="{name}"', f"# {name}\nmask = '{name}'\n", f"#{name}\r\nmask='{name}'"):
        assert make_settings(config(text.encode(encoding))).mask == name


def test_keywords_in_any_case_and_a_windows_path(config):
    settings = make_settings(config('quiet = True\nimage = "Dark"\nmask = "D:\\tiles\\new.shp"'))
    assert (settings.quiet, settings.image, settings.mask) == (True, "dark", r"D:\tiles\new.shp")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("max_widht = 3", r"'max_widht' in .*settings.toml; did you mean 'max_width'"),
        ("[cooling]\nshedule = 'geometric'", "did you mean 'cooling.schedule'"),
        ("[cooling]\nseed = 1", "did you mean 'seed', above the first"),
        ("beta = 0.1", "did you mean 'paper.beta'"),
        ("effort = -1", "effort in .* is -1, but it should be greater"),
        ("seed = 1\nmax_width = 1,500", "not TOML at 'max_width = 1,500'"),
        ("bbox = [1, 2]", "four numbers"),
        ("max-width = 1\nmax_width = 2", "twice"),
    ],
)
def test_faults_in_a_file(config, content, message):
    with pytest.raises(InputError, match=message):
        make_settings(config(content))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"min_width": 9, "max_width": 3}, r"^--min-width \(9\) is above --max-width \(3\)"),
        ({"tile_size": 3, "effort": float("nan")}, "--effort is nan.*; --tile-size is 3"),
        ({"sensitivty": 2}, "did you mean 'sensitivity'"),
        ({"config": "absent.toml"}, "absent.toml does not exist"),
    ],
)
def test_faults_in_options(options, message):
    with pytest.raises(InputError, match=message):
        make_settings(**options)

"""`hedgesim fetch` against a loopback server. No test reaches FRED."""

import email.utils
import json
import re
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

import hedgesim
from hedgesim.cli import main
from hedgesim.data.downloads import fred
from hedgesim.data.preview.reading import read_data
from tests.support import prices, run

NEW = b"observation_date,DGS10\n2024-01-12,3.96\n2024-01-15,\n2024-01-16,4.07\n"
OLD = b"DATE,DGS10\r\n2024-01-12,3.96\r\n2024-01-15,.\r\n2024-01-16,4.07\r\n"


def reply(body=b"", status=200, **headers):
    headers = {"Content-Length": len(body)} | {k.replace("_", "-"): v for k, v in headers.items()}

    def send(handler):
        handler.send_response(status)
        for name, value in headers.items():
            if value is not None:
                handler.send_header(name, str(value))
        handler.end_headers()
        handler.wfile.write(body)

    return send


def drip(handler):
    reply(Content_Length=None)(handler)
    for _ in range(20):
        handler.wfile.write(b"1")
        time.sleep(0.05)


@pytest.fixture
def server(tmp_path, capsys, monkeypatch):
    """Serves `replies` in turn, the last of them for ever."""
    state = SimpleNamespace(
        replies=[], asked=[], pauses=[], file=tmp_path / "market_data/DGS10.csv"
    )

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(self.path)
            state.replies[min(len(state.asked), len(state.replies)) - 1](self)

        def log_message(self, *arguments):
            pass

    def fetch(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["fetch", *arguments])
        return stop.value.code, *capsys.readouterr()

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        http.handle_error = lambda *arguments: None  # the client hangs up on purpose
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(fred, "URL", f"http://127.0.0.1:{http.server_port}/fredgraph.csv")
        clock = SimpleNamespace(sleep=state.pauses.append, monotonic=time.monotonic)
        monkeypatch.setattr(fred, "time", clock)
        monkeypatch.delenv("HEDGESIM_FRED_URL", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.chdir(tmp_path)
        state.fetch = fetch
        yield state
        http.shutdown()


@pytest.mark.parametrize("body", [NEW, OLD])
def test_both_layouts_are_saved_alike(server, body):
    server.replies = [reply(body)]
    status, out, _ = server.fetch("dgs10", "--json")
    assert status == 0 and json.loads(out)["fetched"][0]["last"] == "2024-01-16"
    assert server.asked == ["/fredgraph.csv?id=DGS10"] and server.file.read_bytes() == NEW
    assert read_data(server.file).at("2024-01-15") == pytest.approx(0.0396)


def test_passing_faults_are_tried_again_ever_more_slowly(server):
    server.replies = [
        reply(status=503),
        reply(status=429, Retry_After=7),
        lambda _: None,
        reply(NEW),
    ]
    assert server.fetch("DGS10")[0] == 0
    assert server.pauses == [1, 7, 4] and server.file.read_bytes() == NEW


@pytest.mark.parametrize(
    ("fault", "message", "tries"),
    [
        (reply(NEW[:-16], Content_Length=len(NEW)), "cut short", 2),
        (reply(NEW[:-2], Content_Length=None), "cut short", 2),
        (reply(b"ff\r\n" + NEW, Content_Length=None, Transfer_Encoding="chunked"), "cut short", 2),
        (reply(NEW[:-16]), "ends on 2024-01-15, sooner", 1),
        (reply(b"<html>Down for maintenance</html>\n"), "not that series", 2),
        (reply(NEW.replace(b"4.07", b"four")), "cannot be read", 2),
        (reply(b"observation_date,DGS10\n"), "no values", 2),
        (reply(status=500), "500", 2),
        (reply(status=404), "no series DGS10", 1),
        (reply(status=403), "403", 1),
        (reply(Content_Length=2**40), "limit", 1),
        (lambda _: time.sleep(0.6), "timed out", 2),
        (drip, "timed out", 2),
    ],
)
def test_a_failure_leaves_the_saved_file_alone(server, fault, message, tries):
    server.file.parent.mkdir()
    server.file.write_bytes(OLD)
    server.replies = [fault]
    timeout = "0.2" if message == "timed out" else "30"
    status, _, err = server.fetch("DGS10", "--retries=1", "--timeout", timeout)
    assert status == 2 and message in err and len(server.pauses) == tries - 1
    assert [path.read_bytes() for path in server.file.parent.iterdir()] == [OLD]


def test_rows_that_fred_no_longer_gives_are_kept_if_they_join_up(server):
    server.file.parent.mkdir()
    server.file.write_text("DATE,DGS10\n2024-01-11,3.98\n2024-01-12,3.96\n")
    server.replies = [reply(NEW)]
    assert server.fetch("DGS10")[0] == 0
    assert read_data(server.file).main.tolist() == pytest.approx([0.0398, 0.0396, 0.0407])
    server.replies = [reply(rebased := NEW.replace(b"3.96", b"1.96"))]
    assert "--replace" in server.fetch("DGS10")[2]
    assert server.fetch("DGS10", "--replace")[0] == 0 and server.file.read_bytes() == rebased


def test_a_bad_name_asks_nothing_and_spares_the_rest(server):
    server.replies = [reply(NEW)]
    status, _, err = server.fetch("../up", "DGS10")
    assert status == 2 and "not the name of a FRED series" in err
    assert len(server.asked) == 1 and server.file.exists()


def saved(server, text):
    server.file.parent.mkdir()
    server.file.write_text(text)


@pytest.mark.parametrize("row", [b"2024-01-15,\n", b"2024-01-15,.\n", b""])
def test_a_blank_or_missing_row_does_not_overwrite_a_saved_value(server, row):
    saved(server, "DATE,DGS10\n2024-01-12,3.96\n2024-01-15,4.01\n")
    server.replies = [reply(NEW.replace(b"2024-01-15,\n", row))]
    status, _, err = server.fetch("DGS10")
    assert server.file.read_bytes() == NEW.replace(b"15,", b"15,4.01")
    assert status == 0 and "kept the saved value" in err and "2024-01-15" in err


def test_a_saved_value_is_not_left_among_rebased_ones(server):
    saved(server, old := "DATE,DGS10\n2024-01-12,7.92\n2024-01-15,8.02\n2024-01-16,8.14\n")
    server.replies = [reply(NEW)]
    assert "--replace" in server.fetch("DGS10")[2] and server.file.read_text() == old


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (b"2024-02-30,4", "impossible date, 2024-02-30"),
        (b"2024-13-01,4", "impossible date"),
        (b"9999-12-31,4", "impossible date"),
        (b"0001-01-01,4", "impossible date"),
        (b"2024-01-16,4", "two values for 2024-01-16"),
        (b"2024-01-17,1e999", "cannot be read"),
    ],
)
def test_an_impossible_row_is_not_saved(server, row, message):
    server.replies = [reply(NEW + row + b"\n")]
    status, _, err = server.fetch("DGS10")
    assert status == 2 and message in err and not server.file.exists()


@pytest.mark.parametrize("as_time", [False, True])
def test_the_wait_that_a_server_asks_for_is_kept_in_full(server, as_time):
    wait = email.utils.formatdate(time.time() + 90, usegmt=True) if as_time else 90
    server.replies = [reply(status=429, Retry_After=wait), reply(NEW)]
    assert server.fetch("DGS10")[0] == 0
    assert server.pauses == [pytest.approx(90, abs=10 * as_time)]


def test_a_server_that_asks_for_a_long_wait_is_not_asked_again(server):
    server.replies = [reply(status=503, Retry_After=3600), reply(NEW)]
    status, _, err = server.fetch("DGS10", "DGS2")
    assert status == 2 and "3,600 seconds" in err and "DGS2 was not asked for" in err
    assert len(server.asked) == 1 and not server.pauses


@pytest.mark.slow
def test_one_fetch_gets_the_files_of_the_2020_scenario(server, tmp_path):
    hedgesim.init(tmp_path)
    study = tmp_path / "scenarios/glwb-2020.toml"
    names = re.search(r"#\s+hedgesim fetch (.*)", study.read_text("utf-8"))[1].split()
    index = prices(first="2019-06-03", last="2020-03-31")
    for name in names:
        values = {"SP500": index, "VIXCLS": 2e4 / index}.get(name, 1.5 + index / 1e4)
        text = values.round(2).rename(name).to_csv(index_label="observation_date")
        server.replies.append(reply(text.encode()))
    assert server.fetch(*names)[0] == 0
    risk = run(study, {"simulation.horizon": 0.2}).ledger.groupby("hedge").change
    risk = risk.agg(lambda changes: changes[1:].std())
    assert risk["futures"] < risk["unhedged"]

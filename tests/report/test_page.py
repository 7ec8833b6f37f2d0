"""The HTML page, and what draws itself in a notebook, in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
from random import Random

import pyarrow as pa
import pytest

import strategies
import timedmotif as tm
from timedmotif.errors import InputError

HOSTILE = [
    "<script>document.title='run'</script>",
    "</text></svg><img src=x onerror=\"document.title='run'\">",
    "\" onload=\"document.title='run'",
    "{{ 7 * 7 }} &lt; 漢字",
]
REPLY = "MATCH (a)-[y1]->(b)-[y2]->(a) WHEN sequence(y1, y2, gap <= 5)"
EVENTS = pa.table({"src": [1, 2, 1, 3], "dst": [2, 1, 3, 1], "time": [1, 2, 3, 30]})

# Runs in a page around the report's frame, since the report itself allows no script.
PROBE = """
const page = frames[0].document, all = (selector, root = page) => [...root.querySelectorAll(selector)];
const box = element => element.getBoundingClientRect();
const meet = (a, b) => a.left < b.right - 1 && b.left < a.right - 1 && a.top < b.bottom - 1 && b.top < a.bottom - 1;
const faults = [];
for (const svg of all("svg")) {
  const parts = all(".label rect, .vertex rect:first-of-type, :scope > text", svg), frame = box(svg);
  parts.forEach((one, i) => parts.slice(i + 1).forEach(other => {
    if (meet(box(one), box(other))) faults.push("overlap at " + one.parentNode.textContent);
  }));
  for (const text of all("text", svg)) {
    const own = box(text), room = text.parentNode === svg ? frame : box(text.parentNode.querySelector("rect"));
    if (Math.max(room.left - own.left, own.right - room.right, frame.top - own.top, own.bottom - frame.bottom) > 1)
      faults.push("overflow of " + text.textContent);
  }
  const labels = all(".label rect", svg).map(box), matrix = svg.getScreenCTM();
  all(":scope > .link", svg).forEach((path, i) => {
    for (let at = 0, end = path.getTotalLength(); at < end; at += 10) {
      const {x, y} = path.getPointAtLength(at).matrixTransform(matrix);
      if (labels.some((r, j) => j !== i && r.left < x && x < r.right && r.top < y && y < r.bottom))
        faults.push("an arrow crosses a label of " + svg.textContent);
    }
  });
}
document.body.textContent = JSON.stringify({
  faults, title: page.title, text: page.body.textContent, diagrams: all(".diagram").length,
  values: all(".row bdi").map(each => each.textContent), witnesses: all(".witness circle").length,
  active: all("script, img, iframe, link, a, object, [src], [href], [onload], [onerror]").length,
  fetched: frames[0].performance.getEntriesByType("resource").length,
  wide: page.documentElement.scrollWidth > page.documentElement.clientWidth,
});
"""


def seen(page, folder):
    """What Chromium makes of a page."""
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    assert browser, "These tests need Chromium on the PATH. On Debian: apt-get install chromium."
    outer = folder / "outer.html"
    outer.write_text(
        f'<!DOCTYPE html><meta charset="utf-8"><script>onload = () => {{ {PROBE} }}</script>'
        f'<iframe width="1100" height="800" srcdoc="{html.escape(page)}"></iframe>',
        encoding="utf-8",
    )
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync dump-dom" + " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={folder / 'profile'}",
        outer.as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120).stdout
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))


def test_hostile_ids_labels_and_names_stay_text_in_a_page_that_fetches_nothing(tmp_path):
    src, dst = [*HOSTILE, *["z"] * 4], [*["z"] * 4, *HOSTILE]
    events = pa.table({"src": src, "dst": dst, "time": range(8), "label": [HOSTILE[0]] * 8})
    state, name = f"`{HOSTILE[1]}`", f"`{HOSTILE[2]}`"
    query = f"""MATCH (a)-[{name}:`{HOSTILE[0]}`]->(b)-[y]->(a) WHEN automaton {{ start s accept {state}
        s -> s on true  s -> u on {name}  u -> u on true  u -> {state} on y  {state} -> {state} on true }}
        RETURN a AS `{HOSTILE[1]}`"""
    tm.TemporalGraph.from_events(events).report(query, tmp_path / "report.html")
    page = seen((tmp_path / "report.html").read_text(encoding="utf-8"), tmp_path)
    assert sorted(page["values"]) == sorted(HOSTILE)
    assert "4 matches" in page["text"]
    assert (page["title"], page["active"], page["fetched"]) == ("timedmotif report", 0, 0)
    assert (page["diagrams"], page["witnesses"], page["faults"], page["wide"]) == (2, 8, [], False)


def test_notebook_drawings_have_no_colliding_labels(tmp_path):
    graph, rng = tm.TemporalGraph.from_events(EVENTS), Random(7)
    pattern = tm.Pattern().edge("a", "y1", "b").edge("a", "y2", "b").edge("b", "y3", "b", label=HOSTILE[0])
    automaton = tm.Automaton("s", "t").transition("s", "t", {"y1"}, guard="c < 1h").transition("t", "t", "y1 or y2")
    drawn = [pattern, automaton, tm.Query(pattern, when=automaton), graph.why(REPLY, a=1, b=3), graph.report(REPLY)]
    drawn += [tm.explain(strategies.random_query(rng)) for _ in range(30)]
    page = seen("<!DOCTYPE html>" + "".join(each._repr_html_() for each in drawn), tmp_path)
    assert (page["faults"], page["active"], page["wide"]) == ([], 0, False)
    assert page["diagrams"] > 60
    assert "gap <= 5 fails with gap = 27" in page["text"]


def test_a_builder_with_a_mistake_is_left_to_print_itself():
    assert tm.Query(tm.Pattern().edge("a", "y", "b"), when="sequence(z)")._repr_html_() is None


def test_a_large_automaton_is_listed_and_a_long_timeline_stays_small():
    transitions = " ".join(f"s{n} -> s{(n + 1) % 300} on y" for n in range(300))
    graph = tm.TemporalGraph.from_events(pa.table({"src": [1] * 9000, "dst": [2] * 9000, "time": range(9000)}))
    page = graph.report(f"MATCH (a)-[y]->(b) WHEN automaton {{ start s0 accept s0 {transitions} }}")
    assert page.count == 1
    assert "Too large to draw: 300 states" in page.html
    assert len(page.html) < 200_000


def test_an_empty_answer_and_its_warning_are_reported_once(caplog):
    page = tm.TemporalGraph.from_events(EVENTS).report("MATCH (a)-[y]->(9)")
    assert page.count == 0
    assert page.html.count("occurs nowhere") == caplog.text.count("occurs nowhere") == 1


def test_a_file_is_replaced_only_when_asked(tmp_path):
    graph, path = tm.TemporalGraph.from_events(EVENTS), tmp_path / "report.html"
    path.write_text("mine")
    with pytest.raises(InputError, match="exists already"):
        graph.report(REPLY).save(path)
    with pytest.raises(InputError, match="--sample is -1"):
        graph.report(REPLY, path, overwrite=True, sample=-1)
    assert path.read_text() == "mine"
    assert graph.report(REPLY, path, overwrite=True).html == path.read_text(encoding="utf-8")
    assert list(tmp_path.iterdir()) == [path]

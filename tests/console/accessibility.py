"""axe-core's verdict on the page that a browser shows, and what it hides off to the side."""

from axe_playwright_python.base import AXE_SCRIPT

_RUN = """async (only) => {
    const options = {resultTypes: ["violations"], preload: false, ...(only && {runOnly: only})};
    const {violations} = await axe.run(options);
    const wide = [document.documentElement, ...document.querySelectorAll("main, .card")]
        .filter((box) => box.scrollWidth > box.clientWidth + 1);
    return [
        ...violations.flatMap((v) => v.nodes.map((n) => `${v.id}: ${n.html.slice(0, 150)}`)),
        ...wide.map((box) => `scrolls sideways: ${box.outerHTML.slice(0, 80)}`),
    ];
}"""


def faults_on(page, only=None):
    """By all of axe's rules, its best practices among them, or by those named."""
    if not page.evaluate("'axe' in window"):
        page.evaluate(AXE_SCRIPT)
    return page.evaluate(_RUN, only)

"""A user of the workspace in Chromium."""

import base64
from contextlib import contextmanager
from xml.etree import ElementTree

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

from tests.service.api import DEADLINE
from tests.shared import require_tool

DESKTOP, PHONE = {"width": 1280, "height": 900}, {"width": 375, "height": 740}
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def running_chromium():
    program = require_tool("chromium", "chromium-browser")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        yield browser
        browser.close()


class Tab:
    """A page that notes what must never happen on it."""

    def __init__(self, browser, url, **context):
        self.page = browser.new_context(base_url=url, **context).new_page()
        self.page.set_default_timeout(1000 * DEADLINE)
        self.complaints, self.requests = [], []
        # A breach of the content security policy is reported on the console.
        self.page.on("console", lambda message: self._note(message.type, message.text))
        self.page.on("pageerror", lambda error: self._note("error", error))
        self.page.on("request", lambda request: self.requests.append(request.url))

    def _note(self, level, text):
        if level in ("error", "warning"):
            self.complaints.append(text)

    def press(self, name, role="button"):
        """By keyboard."""
        with self.page.expect_navigation():
            self.page.get_by_role(role, name=name, exact=True).first.press("Enter")
        assert self.page.locator("u").count() == 0
        assert self.page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")

    def follow(self, name):
        self.press(name, "link")

    def fill(self, label, text):
        self.page.get_by_label(label, exact=True).fill(text)

    def shows(self, *names):
        text = self.page.locator("body").inner_text()
        return all(name in text for name in names)

    def figures(self):
        """The text in each figure, none of which has taken a name for an element."""
        texts = []
        for image in self.page.locator("figure img").all():
            svg = ElementTree.fromstring(base64.b64decode(image.get_attribute("src").split(",")[1]))
            assert not svg.findall(".//{*}u")
            texts.append("".join(svg.itertext()))
        return texts

    def sign_in(self, token):
        self.page.goto("/")
        self.fill("Token", token)
        self.press("Sign in")

    def group(self, *names):
        """The part of a form under these legends, the outermost first."""
        scope = self.page
        for name in names:
            scope = scope.get_by_role("group", name=name, exact=True)
        return scope

    def change(self, label, value, within=()):
        """Set a control of the model form, and wait until the form is redrawn."""
        control = self.group(*within).get_by_label(label, exact=not isinstance(value, bool))
        control = control.first  # each transition repeats some of the labels of the whole model
        control.focus()
        if isinstance(value, bool):
            assert control.is_checked() != value
            control.press("Space")
        elif control.evaluate("control => control.tagName") == "SELECT":
            words = control.locator("option").all_inner_texts()
            control.select_option(index=[each.startswith(value) for each in words].index(True))
        else:
            control.fill(value)
            control.press("Enter")
        self.page.locator("form.model:not([aria-busy])").wait_for()

    def dry_run(self):
        """Its text, once it has caught up with the form."""
        return self.page.locator("#dry-run:not([aria-busy])").inner_text()

    def assert_accessible(self):
        """axe-core finds nothing serious, and a phone need not scroll the page sideways."""
        for viewport in (PHONE, DESKTOP):
            self.page.set_viewport_size(viewport)
            assert self.page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]
            # To preload, axe would fetch the style sheet, which the policy forbids.
            options = {"resultTypes": ["violations"], "preload": False}
            found = Axe().run(self.page, options=options).response
            assert found["passes"]
            serious = [
                (each["id"], [node["target"] for node in each["nodes"]])
                for each in found["violations"]
                if each["impact"] in ("serious", "critical")
            ]
            assert serious == [], (self.page.url, serious)

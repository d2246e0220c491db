from pathlib import Path

import pytest
from selenium.webdriver import Keys
from selenium.webdriver.support.ui import WebDriverWait

SITE = Path(__file__).parents[2] / "build" / "site"  # from `make docs`


@pytest.mark.parametrize(
    ("word", "page"), [("AskTell", "reference/api.html"), ("Slurm", "guides/studies.html")]
)
def test_the_search_finds_names_and_prose(browser, word, page):
    browser.get((SITE / "index.html").as_uri())
    browser.find_element("name", "q").send_keys(word, Keys.ENTER)
    found = WebDriverWait(browser, 20).until(
        lambda _: browser.find_elements("css selector", f"ul.search a[href^='{page}']")
    )
    found[0].click()
    assert word in browser.find_element("tag name", "article").text

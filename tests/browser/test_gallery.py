import pytest
from playwright.sync_api import expect

from tests.browser.conftest import audit, fill, follow, press, sign_in
from tests.support.pictures import picture

DROP = """files => {
    const dataTransfer = new DataTransfer();
    for (const [name, raw] of files) dataTransfer.items.add(new File([new Uint8Array(raw)], name));
    document.dispatchEvent(new DragEvent("drop", {dataTransfer, cancelable: true}));
}"""


def test_drop_files_then_view_rename_download_and_delete_one(browser, acme):
    page = sign_in(browser(), "member")
    follow(page, "Gallery")
    audit(page)
    page.evaluate(DROP, [["Sunset.jpg", list(picture())], ["notes.txt", [1, 2, 3]]])
    expect(page.locator(".uploads li")).to_contain_text(["has been uploaded", "is not a JPEG"])
    expect(page.locator(".thumbnails img")).to_have_js_property("naturalWidth", 64)
    audit(page)

    follow(page, "Sunset")
    audit(page)
    fill(page, name="Dusk")
    press(page, "Rename")
    with page.expect_download() as download:
        follow(page, "Download")
    assert download.value.suggested_filename == "Dusk.jpg"
    follow(page, "Delete")
    press(page, "Delete image")
    expect(page.get_by_text("No images yet")).to_be_visible()


@pytest.mark.only_on("sqlite")
def test_uploading_works_without_javascript(browser, acme):
    page = sign_in(browser(java_script_enabled=False), "member")
    follow(page, "Gallery")
    files = [{"name": f"{n}.jpg", "mimeType": "image/jpeg", "buffer": picture()} for n in "ab"]
    page.set_input_files("#images", files)
    press(page, "Upload")
    expect(page.locator(".thumbnails li")).to_have_count(2)

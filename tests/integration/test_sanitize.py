import json
import subprocess

import pytest

from tests.support.node import USER
from tests.support.stores import install_runsc

PAGE = "<< /Type /Page /Parent 2 0 R /MediaBox [0 0 {}] /Contents {} 0 R /Resources << /Font << /F 7 0 R >> >> >>"
DRAWING = "<< /Length 0 >>\nstream\n{} rg 24 24 96 48 re f 0 g BT /F 24 Tf 24 96 Td ({}) Tj ET\nendstream"
OBJECTS = [
    "<< /Type /Catalog /Pages 2 0 R /OpenAction << /S /JavaScript /JS (app.alert\\(1\\)) >> >>",
    "<< /Type /Pages /Count 2 /Kids [3 0 R 4 0 R] >>",
    *(PAGE.format(size, contents) for size, contents in (("288 144", 5), ("144 216", 6))),
    *(DRAWING.format(colour, text) for colour, text in (("1 0 0", "First page"), ("0 0 1", "Second"))),
    "<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>",
]


def tool(*argv):
    return subprocess.run(argv, capture_output=True, check=True).stdout


@pytest.fixture(scope="module")
def document(tmp_path_factory):
    """Two pages of different sizes, with JavaScript and an attachment. qpdf adds the lengths and the index."""
    folder = tmp_path_factory.mktemp("pdf")
    body = "".join(f"{number} 0 obj\n{text}\nendobj\n" for number, text in enumerate(OBJECTS, 1))
    (folder / "rough").write_text(f"%PDF-1.4\n{body}trailer\n<< /Root 1 0 R /Size 8 >>\n%%EOF\n")
    (folder / "payload").write_text("attached")
    tool("qpdf", "--warning-exit-0", folder / "rough", "--add-attachment", folder / "payload", "--", folder / "pdf")
    return (folder / "pdf").read_bytes()


@pytest.fixture
def controller(node):
    install_runsc(node)
    return node.controller(user=USER, cordon_state_dir=node.new_folder(USER))


def sanitize(controller, check=True, env=None, **variables):
    variables = json.dumps({f"cordon_sanitize_{name}": value for name, value in variables.items()})
    run = controller.run("ansible-playbook", "cordon.linux.sanitize", "-e", variables, env=env, check=check)
    assert not list(controller.node.path("/var/tmp").glob("cordon-sanitize-*"))
    return run


def dangers(path):
    return b"app.alert" in tool("qpdf", "--json", path), b"payload" in tool("pdfdetach", "-list", path)


def test_it_looks_the_same_and_holds_neither_script_nor_attachment(controller, document):
    source, safe = controller.folder / "it's {{7*7}}.pdf", controller.folder / "safe.pdf"
    source.write_bytes(document)
    sanitize(controller, env={"CORDON_SANITIZE_SRC": source.name, "CORDON_SANITIZE_DEST": safe.name})
    assert (dangers(source), dangers(safe)) == ((True, True), (False, False))
    tool("qpdf", "--check", safe)
    assert b"144 x 216" in tool("pdfinfo", "-f", "2", "-l", "2", safe)
    tool("pdfimages", safe, controller.folder / "page")
    pages = b"".join(path.read_bytes() for path in sorted(controller.folder.glob("page-*.ppm")))
    assert pages == tool("pdftoppm", "-r", "150", source)
    assert pages.count(b"\0\0\0") > 500  # The text was drawn.


def test_a_corrupt_document_fails_clearly_and_leaves_no_output(controller, document):
    folder = controller.node.new_folder(USER)
    controller.node.write(f"{folder}/in.pdf", document[:200])
    run = sanitize(controller, check=False, remote_src=True, src=f"{folder}/in.pdf", dest=f"{folder}/out.pdf")
    assert run.rc == 2
    assert "nothing was written. It is damaged" in run["Fail if either step did"]["msg"]
    assert controller.node.sh('ls -A "$1"', folder) == "in.pdf\n"


def test_a_full_disk_leaves_the_earlier_file(own_node, document):
    install_runsc(own_node)
    own_node.write("/srv/in.pdf", document)
    own_node.sh("mkdir /srv/small; mount -t tmpfs -o size=8k small /srv/small; echo earlier >/srv/small/out.pdf")
    run = sanitize(own_node.controller("local"), check=False, src="/srv/in.pdf", dest="/srv/small/out.pdf")
    assert "No space left" in run.output
    assert own_node.sh("cd /srv/small; ls -A; cat out.pdf") == "out.pdf\nearlier\n"


@pytest.mark.parametrize(("name", "says"), [("", "Set CORDON_SANITIZE_SRC"), ("$HOME.pdf", "would expand")])
def test_a_name_that_cannot_be_used_is_explained(controller, name, says):
    (controller.folder / "$HOME.pdf").touch()
    run = sanitize(controller, check=False, env={"CORDON_SANITIZE_SRC": name}, dest="safe.pdf")
    assert says in run["Check the variables"]["msg"]

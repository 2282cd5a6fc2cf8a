import re


def test_the_tutorial_works_as_written(root, site):
    """Shell blocks are run; a Python block is saved under the last file name before it."""
    manual = (root / "docs/plugins.md").read_text(encoding="utf-8")
    tutorial = manual.split("\n## Tutorial\n")[1].split("\n## ")[0]
    printed = ""
    for prose, language, code in re.findall(r"(.*?)```(\w+)\n(.*?)```", tutorial, re.DOTALL):
        if language == "python":
            (site.folder / re.findall(r"`(\S+\.py)`", prose)[-1]).write_text(code, encoding="utf-8")
        else:
            printed += site.run(code.replace("./my-de pytest", "./my-de")).stdout  # pytest is here already
    assert "my-de: a variant from deportfolio-my-de" in printed
    assert "my-de keeps the contract" in printed
    assert float(re.search(r"^value +(\S+)", printed, re.MULTILINE)[1]) < 1e-8
    assert "bowls: a suite from" in printed

"""Sphinx's settings for `make docs`."""

project = "cordon.linux"
extensions = ["myst_parser", "sphinx_antsibull_ext"]
myst_heading_anchors = 3
highlight_language = "YAML+Jinja"
pygments_style = "ansible"
html_theme = "sphinx_rtd_theme"
html_theme_options = {"navigation_depth": 2}
html_static_path = html_css_files = ["site.css"]
html_show_sphinx = html_show_copyright = html_show_sourcelink = html_use_index = False


def unlink_ansibles_own_manual(app, env, node, text):
    """Linking to it would need its index, and so the network. A broken link of our own still fails the build."""
    if node["refdoc"].startswith("reference/") and not node["reftarget"].startswith("ansible_collections.cordon."):
        return text
    return None


def setup(app):
    app.connect("missing-reference", unlink_ansibles_own_manual)

"""Sphinx settings for `make book`: the stored notebooks as one site that needs no network."""

project = html_title = "qsym"
extensions = ["myst_nb", "sphinx-mathjax-offline"]
exclude_patterns = [".ipynb_checkpoints"]
myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "off"
nb_render_markdown_format = "myst"
html_theme = "furo"
html_static_path, html_css_files = ["book.css"], ["book.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_theme_options = {"top_of_page_buttons": []}

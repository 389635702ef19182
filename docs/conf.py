"""The site's settings. Building it runs every vignette, and fails if one does."""

import shutil
from pathlib import Path

import lexis

DOCS = Path(__file__).parent
shutil.rmtree(DOCS / "vignettes", ignore_errors=True)
shutil.copytree(DOCS.parent / "vignettes", DOCS / "vignettes", ignore=shutil.ignore_patterns("*.png", "__pycache__"))

project, release = "lexis", lexis.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["conf.py"]
html_theme = "furo"
html_show_copyright = False
default_role = "code"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode = "force"
nb_execution_timeout = 300
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_output_stderr = "remove"  # Progress bars, and warnings that name files of the building machine.

autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_default_options = {
    "members": True,
    "inherited-members": "DataFrame,NDFrame,IndexingMixin,Mapping,BaseException",
}
napoleon_use_ivar = True

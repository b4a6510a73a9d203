import sys

from tools.reference import FOLDER, pages
from tools.reference.markdown import Undescribed

try:
    texts = pages()
except Undescribed as error:
    sys.exit(str(error))
FOLDER.mkdir(exist_ok=True)
for name, text in texts.items():
    (FOLDER / name).write_text(text, encoding="utf-8")

"""Shows the manual that is shipped with the plugin, since few systems open Markdown."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import (
    QDesktopServices,
    QImage,
    QTextBlock,
    QTextCursor,
    QTextDocument,
    QTextLength,
    QTextTable,
)
from qgis.PyQt.QtWidgets import QDialog, QDialogButtonBox, QTextBrowser, QVBoxLayout

from ..algorithms.framework.form import tr

_WIDTH = 960  # pixels; lines of about 130 characters, and tables of four columns


class Manual(QDialog):
    """A window on one page, which follows the links to the others."""

    def __init__(self, parent: Any, url: QUrl) -> None:
        super().__init__(parent)
        self.setWindowTitle(tr("ChronoKrige manual"))
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.resize(_WIDTH, 760)
        self._visited: list[QUrl] = []
        self.browser = QTextBrowser(self, objectName="ChronoKrigeManual")
        self.browser.setOpenLinks(False)
        self.browser.anchorClicked.connect(
            lambda link: self.visit(self._visited[-1].resolved(link))
        )
        buttons = QDialogButtonBox(QDialogButtonBox.StandardButton.Close, self)
        buttons.rejected.connect(self.close)
        self._back = buttons.addButton(tr("Back"), QDialogButtonBox.ButtonRole.ResetRole)
        self._back.clicked.connect(self._go_back)
        layout = QVBoxLayout(self)
        layout.addWidget(self.browser)
        layout.addWidget(buttons)
        self.show()
        self.visit(url)

    def visit(self, url: QUrl) -> None:
        if not (url.path().endswith(".md") and Path(url.toLocalFile()).is_file()):
            QDesktopServices.openUrl(url)
            return
        self._visited.append(url)
        self._back.setEnabled(len(self._visited) > 1)
        document = _typeset(Path(url.toLocalFile()), self.browser)
        self.browser.setDocument(document)
        document.size()  # lays out the whole page, for the scroll bar to span
        for block in _blocks(document):
            anchor = re.sub(r"[^\w -]", "", block.text().lower()).replace(" ", "-")
            if block.blockFormat().headingLevel() and anchor == url.fragment():
                top = document.documentLayout().blockBoundingRect(block).top()
                self.browser.verticalScrollBar().setValue(round(top))
                break

    def _go_back(self) -> None:
        self._visited.pop()
        self.visit(self._visited.pop())


def _typeset(page: Path, parent: Any) -> QTextDocument:
    """Qt leaves no room around headings and cells, and shows pictures at their full size.

    The page is finished before it is shown, since Qt loses paragraphs in a page that is edited.
    """
    text, document = page.read_text(encoding="utf-8"), QTextDocument(parent)
    document.setMarkdown(re.sub("<!--.*?-->", "", text))
    document.setDocumentMargin(16)
    for name in re.findall(r"!\[.*?\]\((.+?)\)", text):
        picture = QImage(str(page.parent / name))
        if picture.width() > _WIDTH - 100:
            picture = picture.scaledToWidth(
                _WIDTH - 100, Qt.TransformationMode.SmoothTransformation
            )
        document.addResource(QTextDocument.ResourceType.ImageResource, QUrl(name), picture)
    for table in document.rootFrame().childFrames():
        if isinstance(table, QTextTable):
            look = table.format()
            look.setCellPadding(4)
            look.setBorderCollapse(True)
            shares = [1] * (table.columns() - 1) + [2]  # the last column holds the prose
            kind = QTextLength.Type.PercentageLength
            look.setColumnWidthConstraints(
                [QTextLength(kind, 98 * s / sum(shares)) for s in shares]
            )
            table.setFormat(look)
    for block in _blocks(document):
        spacing = block.blockFormat()
        if spacing.headingLevel():
            spacing.setTopMargin(20)
            QTextCursor(block).setBlockFormat(spacing)
    return document


def _blocks(document: QTextDocument) -> Iterator[QTextBlock]:
    block = document.begin()
    while block.isValid():
        yield block
        block = block.next()

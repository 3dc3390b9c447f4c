"""Shows the manual that is shipped with the plugin, since few systems open Markdown."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import Qt, QUrl
from qgis.PyQt.QtGui import (
    QDesktopServices,
    QImageReader,
    QTextBlock,
    QTextCursor,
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
        page = Path(url.toLocalFile())
        self.browser.setSearchPaths([str(page.parent)])
        # Qt drops the paragraphs that follow an HTML comment.
        self.browser.setMarkdown(re.sub("<!--.*?-->", "", page.read_text(encoding="utf-8")))
        self._lay_out(url)
        for block in self._blocks():
            anchor = re.sub(r"[^\w -]", "", block.text().lower()).replace(" ", "-")
            if block.blockFormat().headingLevel() and anchor == url.fragment():
                top = self.browser.document().documentLayout().blockBoundingRect(block).top()
                self.browser.document().size()  # lays out the rest, which the scroll bar spans
                self.browser.verticalScrollBar().setValue(round(top))
                break

    def _go_back(self) -> None:
        self._visited.pop()
        self.visit(self._visited.pop())

    def _blocks(self) -> Iterator[QTextBlock]:
        block = self.browser.document().begin()
        while block.isValid():
            yield block
            block = block.next()

    def _lay_out(self, url: QUrl) -> None:
        """Qt leaves no room around headings and cells, and shows pictures at their full size."""
        document = self.browser.document()
        document.setDocumentMargin(16)
        for table in document.rootFrame().childFrames():
            if isinstance(table, QTextTable):
                look = table.format()
                look.setCellPadding(4)
                look.setBorderCollapse(True)
                look.setWidth(QTextLength(QTextLength.Type.PercentageLength, 98))
                table.setFormat(look)
        for block in self._blocks():
            cursor, spacing = QTextCursor(block), block.blockFormat()
            if spacing.headingLevel():
                spacing.setTopMargin(20)
                cursor.setBlockFormat(spacing)
            cursor.movePosition(QTextCursor.MoveOperation.Right, QTextCursor.MoveMode.KeepAnchor)
            if cursor.charFormat().isImageFormat():
                picture = cursor.charFormat().toImageFormat()
                size = QImageReader(url.resolved(QUrl(picture.name())).toLocalFile()).size()
                picture.setWidth(min(size.width(), _WIDTH - 100))
                cursor.setCharFormat(picture)

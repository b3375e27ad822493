"""Sentences from text and Markdown."""

import pytest

from wfst_asr.io.errors import InputError
from wfst_asr.tools.documents import read_documents

PAGE = """---
title: hidden
---
# 安装**星河**

请先阅读[说明书](https://example.com/a.html)，
再联系<b>客服</b>。运行 `pip install x` 即可！![logo](logo.png)

```python
import secret
```

    indented code

<!-- comment -->

- [x] 支持 TCP/IP 和 Node.js
- 地址 <https://a.cn/b?c=1>、www.a.cn、me@a.org、10.0.0.1:80、/etc/a/b、docs/a.md 或 b.com
- 公式 $x_i$ 如下[^1]

| 名称 | 价格 |
|---|---|
| ASP.NET | 3.5元 |
"""


def read(*paths):
    def fail(error):
        raise error

    return [text.strip() for text in read_documents(paths, fail) if text.strip(" 、")]


@pytest.mark.parametrize(("encoding", "end"), [("utf-8", "\n"), ("gbk", "\r\n"), ("utf-16", "\n")])
def test_markup_code_and_addresses_are_left_out(tmp_path, encoding, end):
    (tmp_path / "a.MD").write_text(PAGE.replace("---\n", "--- \n", 1), encoding, newline=end)
    assert read(tmp_path) == [
        *("安装星河", "请先阅读说明书，再联系客服", "运行", "即可", "支持TCP/IP和Node.js"),
        *("地址", "或", "公式", "如下", "名称", "价格", "ASP.NET", "3.5元"),
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('<div align="center">\n欢迎&amp;再见<code>x</code>\n</div>', ["欢迎&再见"]),
        ("<style>\np { color: red }\n</style>\n\n甲<br/>乙", ["甲", "乙"]),
        ("::: tip 提示\n\n完成 :tada:\n\n:::\n\n!!! note 注意", ["提示", "完成", "注意"]),
        ("打开config.yaml文件，见foo.ai/docs", ["打开", "文件，见"]),
    ],
)
def test_the_markup_of_documentation_sites(tmp_path, text, expected):
    (tmp_path / "a.md").write_text(text, "utf-8")
    assert read(tmp_path) == expected


def test_a_folder_stands_for_its_texts_at_any_depth(tmp_path):
    (tmp_path / "sub").mkdir()
    for name, text in {"sub/b.txt": "乙。丙见 http://a.b/c", "a.md": "甲", "c.py": "x"}.items():
        (tmp_path / name).write_text(text, "utf-8")
    assert read(tmp_path) == ["甲", "乙", "丙见"]


def test_recordings_alone_name_the_command_that_learns_from_them(tmp_path):
    (tmp_path / "a.wav").touch()
    with pytest.raises(InputError, match="--teacher"):
        read(tmp_path)

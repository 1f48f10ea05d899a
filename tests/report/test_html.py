from lxml import html as parser

from kinegen.report import plots
from kinegen.report.html import Facts, Headline, Section, Table, Warnings, render_page

AWKWARD = '<b>"a" & $x_{$</b>'


def test_text_stays_text_in_every_block():
    with plots.panels(2) as (figure, axes):
        axes[0].plot([1, 2], [1, 1000])
        axes[0].set_title(AWKWARD)
        plots.log_scale(axes[0])
        picture = plots.embedded(figure, AWKWARD)
    blocks = [
        AWKWARD,
        Headline([(AWKWARD, "1", "")]),
        Facts([("name", AWKWARD)]),
        Warnings([AWKWARD]),
        Table(["name", "value"], [[AWKWARD, 1], ["other", 2]], marked=[1]),
        picture,
    ]
    page = parser.fromstring(render_page(AWKWARD, [Section(AWKWARD, blocks)], signed=True))
    assert not page.xpath("//b")
    assert page.body.text_content().count(AWKWARD) == 8
    assert page.xpath("//tr[@class='marked']/td/text()") == ["other", "2"]
    assert [source[:22] for source in page.xpath("//@src | //@href")] == ["data:image/png;base64,"]

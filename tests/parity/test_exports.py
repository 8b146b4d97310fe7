import pytest

from parity.exports import exports
from parity.report import REPORT


@pytest.mark.parametrize("export", exports(), ids=lambda export: export.r_name)
def test_every_r_export_has_a_documented_twin_and_a_row_in_the_report(export):
    documentation = export.resolve().__doc__
    assert documentation
    if export.r_package == "msm" and export.r_name != "[.msm.est":
        assert ">>>" in documentation
    assert f"| `{export.r_name}` | `{export.python_name}` |" in REPORT.read_text(encoding="utf-8")

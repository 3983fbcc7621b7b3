"""What can be told about a problem before anything is compiled. Private to mpcgen."""

from mpcgen.analysis.findings import Finding
from mpcgen.analysis.report import Report, analyse

__all__ = ["Finding", "Report", "analyse"]

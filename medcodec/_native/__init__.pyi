from . import papers as papers
from . import standard as standard

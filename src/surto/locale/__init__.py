"""Translation by gettext, with one catalogue for each language in `CODE/LC_MESSAGES/surto.po`.

Code that presents a result calls `_`, which translates at once into the active language. An error, a warning
or a constant is written before the reader's language is known, so it is made with `N_` and translated when
it is shown. JSON, CSV and saved files therefore stay in English.
"""

from surto.locale.catalogue import LANGUAGES, active_language, localise_digits, use_language
from surto.locale.messages import N_, Message, _, join, ngettext, pgettext, translate, verbatim

__all__ = [
    "LANGUAGES",
    "N_",
    "Message",
    "_",
    "active_language",
    "join",
    "localise_digits",
    "ngettext",
    "pgettext",
    "translate",
    "use_language",
    "verbatim",
]

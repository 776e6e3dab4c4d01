"""Step 5 of 6: putting each row on a boundary.

In: extracts with codes and names as written, and the user's boundary file if there is one. Out: the areas of
the map, and extracts indexed by their codes, from ``matching.Matcher.match``. Every row is counted in an
area, left out for a stated reason, or reported as unmatched.

``shape_files`` opens a boundary file. ``boundaries`` makes it one valid shape for each code, or chooses a
bundled map, whose cities ``wards`` divides. ``code_changes`` says which codes have become one. ``matching``
finds each row's area, with ``subtotals`` to tell sums from areas. ``aggregation`` adds the rows up, and
``totals`` checks them against the file's own totals, and accounts for those left out.
``regional_ages`` keeps the births by mother's age of regions whose areas have
none. ``finder`` and ``memberships`` find the areas that a user has typed, alone or in a table of groups.
``districts`` adds municipalities up to a user's own shapes, in which ``placement`` finds their places.
"""

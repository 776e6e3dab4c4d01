"""Korea's provinces, by the names that KOSIS and boundary files give them.

They are matched by name, because there are two systems of codes: 26 is Ulsan in one, and Busan in the other.
"""

from geofert.readers.cells.names import bare

PROVINCES = tuple(
    tuple(names.split("|"))
    for names in (
        "Seoul|서울특별시|서울",
        "Busan|부산광역시|부산",
        "Daegu|대구광역시|대구",
        "Incheon|인천광역시|인천",
        "Gwangju|광주광역시|광주",
        "Daejeon|대전광역시|대전",
        "Ulsan|울산광역시|울산",
        "Sejong|Sejong-si|세종특별자치시|세종시|세종",
        "Gyeonggi-do|Gyeonggi|경기도|경기",
        "Gangwon-do|Gangwon|Gangwon State|강원특별자치도|강원도|강원",
        "Chungcheongbuk-do|North Chungcheong|Chungbuk|충청북도|충북",
        "Chungcheongnam-do|South Chungcheong|Chungnam|충청남도|충남",
        "Jeollabuk-do|North Jeolla|Jeonbuk|Jeonbuk State|전북특별자치도|전라북도|전북",
        "Jeollanam-do|South Jeolla|Jeonnam|전라남도|전남",
        "Gyeongsangbuk-do|North Gyeongsang|Gyeongbuk|경상북도|경북",
        "Gyeongsangnam-do|South Gyeongsang|Gyeongnam|경상남도|경남",
        "Jeju|Jeju-do|제주특별자치도|제주도|제주",
    )
)
_BY_SPELLING = {bare(spelling): names[0] for names in PROVINCES for spelling in names}


def province_named(name: str) -> str | None:
    """The one English name of a province, from any of its spellings."""
    return _BY_SPELLING.get(bare(name))

"""From the register's TFR to the basis of MHLW's: Japanese births over the census's Japanese women."""

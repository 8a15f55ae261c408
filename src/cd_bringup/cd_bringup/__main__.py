"""`python -m cd_bringup` is cd-cell."""

from cd_bringup.main import main

main()

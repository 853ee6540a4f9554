from secmace_site.cli import main

main()

from mmtbox.cli import main

raise SystemExit(main())

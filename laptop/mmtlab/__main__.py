from mmtlab.cli import main

raise SystemExit(main())

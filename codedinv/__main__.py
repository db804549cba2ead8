from codedinv.cli.main import main

raise SystemExit(main())

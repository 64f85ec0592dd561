require('./suite.cjs')({
  ...{ test, expect, reason: /Jest/, Sum: require('./sum').Sum },
  main: require('processor-thread'),
  testing: require('processor-thread/testing'),
  csv: require('processor-thread/plugins/csv'),
  sqlite: require('processor-thread/plugins/sqlite'),
});

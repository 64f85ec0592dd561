const { CsvProcessor } = require('processor-thread');

exports.Zips = class Zips extends CsvProcessor {
  zips = [];

  process(row) {
    return row.zip;
  }

  collect(zip) {
    this.zips.push(zip);
  }

  finish() {
    return this.zips;
  }
};

export default { records: () => [1, 2], process() {} };

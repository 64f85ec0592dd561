const startedAt = performance.now();
const loaded = await import(process.argv[2]);
const ms = performance.now() - startedAt;
if (!(process.argv[3] in loaded)) throw new Error(`${process.argv[2]} has no ${process.argv[3]}.`);
console.log(JSON.stringify({ ms }));

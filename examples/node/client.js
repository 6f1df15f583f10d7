// Adds a line, sends it ten seconds of frames, and prints its estimates, from the protos alone.
//
//   npm install && node client.js 127.0.0.1:50051
//
// For TLS, set PHASORLINE_TLS_CA and PHASORLINE_TOKEN.

import { once } from "node:events";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

import grpc from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";

const [address = "127.0.0.1:50051", lineId = "node-example"] = process.argv.slice(2);
const { PHASORLINE_TLS_CA: caFile, PHASORLINE_TOKEN: token } = process.env;

const definitions = loadSync(["phasorline/v1/ingestion.proto", "phasorline/v1/estimation.proto"], {
  includeDirs: [fileURLToPath(new URL("../../protos", import.meta.url))],
  keepCase: true,
  longs: Number, // microseconds since 1970 fit in a double
  enums: String,
  arrays: true,
});
const api = grpc.loadPackageDefinition(definitions).phasorline.v1;
const credentials = caFile
  ? grpc.credentials.createSsl(readFileSync(caFile))
  : grpc.credentials.createInsecure();
const ingestion = new api.IngestionService(address, credentials, { "grpc.enable_http_proxy": 0 });
const estimation = new api.EstimationService(address, credentials, { "grpc.enable_http_proxy": 0 });
const metadata = new grpc.Metadata();
if (token) metadata.set("authorization", `Bearer ${token}`);
const call = (name, request) => promisify(ingestion[name].bind(ingestion))(request, metadata);

await call("CreateLine", {
  line: { id: lineId, nominal_voltage_kv: 400, frequency_hz: 50, averaging_s: 5 },
});

// The ends of a line of 3 + j30 ohms that carries 1,000 A, at 50 frames/s.
const start = Date.parse("2025-07-15T12:00:00Z") * 1000;
const times = Array.from({ length: 500 }, (_, n) => start + n * 20_000);
const steady = (real, imag) => ({ real: times.map(() => real), imag: times.map(() => imag) });
const batch = (end, voltage_v) => ({
  line_ids: [lineId],
  end,
  time_unix_micros: times,
  voltage_v,
  current_a: steady(1000, 0),
});
const writing = ingestion.WriteFrames(metadata);
writing.end({
  batches: [batch("END_SENDING", steady(233_000, 30_000)), batch("END_RECEIVING", steady(230_000, 0))],
});
await once(writing, "data"); // the acknowledgement: the frames are stored
await call("FlushLine", { line_id: lineId });

// Keep each response's cursor, and pass it as `start.cursor` to resume after a failure.
const request = { line_ids: [lineId], start: { from_beginning: true } };
const watch = estimation.WatchEstimates(request, metadata);
let printed = 0;
for await (const response of watch) {
  for (const series of response.estimates) {
    series.time_unix_micros.forEach((micros, n) => {
      const impedance = `${series.r_ohm[n].toFixed(2)} + j${series.x_ohm[n].toFixed(2)} ohms`;
      console.log(new Date(micros / 1000).toISOString(), impedance, series.status[n]);
      printed += 1;
    });
  }
  if (printed >= 2) break;
}
watch.on("error", () => {}).cancel();
ingestion.close();
estimation.close();

import { init } from 'echarts';
import type { Series } from './lh-star';

/** Told apart by their dashes too. */
const COLOURS = ['#0072b2', '#d55e00', '#009e73', '#cc79a7', '#555555', '#e69f00'];
const DASHES = ['solid', [8, 3], [2, 2], [8, 3, 2, 3], [14, 4], [4, 6]];

export interface Plot {
  title: string;
  xName: string;
  yName: string;
  yRange?: [number, number];
  lines: Record<string, Series>;
}

/** As SVG, with a logarithmic x axis. */
export function drawPlot({ title, xName, yName, yRange, lines }: Plot): string {
  const chart = init(null, null, { renderer: 'svg', ssr: true, width: 760, height: 340 });
  const xs = Object.values(lines).flatMap((series) => series.map(([x]) => x));
  const [min, max] = [Math.min(...xs), Math.max(...xs)];
  chart.setOption({
    animation: false,
    backgroundColor: '#ffffff',
    color: COLOURS,
    title: { text: title, left: 'center', top: 6, textStyle: { fontSize: 14 } },
    legend: { bottom: 2, itemGap: 28, itemWidth: 36, itemStyle: { opacity: 0 } },
    grid: { left: 64, right: 32, top: 40, bottom: 76 },
    xAxis: { type: 'log', logBase: max > 2048 ? 10 : 2, name: xName, nameLocation: 'middle', nameGap: 26, min, max },
    yAxis: { scale: true, name: yName, nameLocation: 'middle', nameGap: 42, min: yRange?.[0], max: yRange?.[1] },
    series: Object.entries(lines).map(([name, data], position) => {
      const lineStyle = { width: 1.6, type: DASHES[position] };
      return { type: 'line', name, data, showSymbol: false, lineStyle };
    }),
  });
  const svg = chart.renderToSVGString();
  chart.dispose();
  return `${svg}\n`;
}
